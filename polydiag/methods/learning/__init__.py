"""A diagnoser from logs alone: each signal is predicted from the others."""

from typing import TYPE_CHECKING

from polydiag._support.lazy import on_first_use

if TYPE_CHECKING:
    from polydiag.methods.learning._fit import fit

__all__, __getattr__, __dir__ = on_first_use(__name__)
