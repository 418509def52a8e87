"""Structural analysis."""
