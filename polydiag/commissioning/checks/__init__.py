"""Measuring what linear generators decouple, and how they respond to the rest."""

from polydiag.commissioning.checks._decoupling import PlantResponse, bank_response, leakage
from polydiag.commissioning.checks._responses import Loop, Responses
