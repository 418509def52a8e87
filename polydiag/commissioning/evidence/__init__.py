"""A bank of Kalman filters for a plant, which ranks faults by the evidence since their onset."""

from polydiag.commissioning.evidence._sources import bank_from_logs, bank_from_model, erring_logs
