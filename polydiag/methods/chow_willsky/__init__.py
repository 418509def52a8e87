"""The classical and the universal Chow-Willsky scheme."""

from polydiag.methods.chow_willsky._design import design_classical, design_universal
