"""Zonotopes: images of a box."""

from polydiag.algebra.zonotopes._gauge import GOLDEN, NUDGE, TINY, gauge, pivot_limit, uses_strips
from polydiag.algebra.zonotopes._zonotope import Zonotope
