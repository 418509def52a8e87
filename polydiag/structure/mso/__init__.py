"""Enumeration of minimal structurally overdetermined sets."""

from polydiag.structure.mso._enumeration import Search, iter_mso_sets, mso_sets
