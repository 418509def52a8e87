"""Parity relations under bounded uncertainty, with alarms that are guaranteed."""

from polydiag.methods.uncertain._relations import UncertainRelations, uncertain_relations

__all__ = ["UncertainRelations", "uncertain_relations"]
