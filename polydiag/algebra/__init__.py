"""Polynomial matrices for control."""
