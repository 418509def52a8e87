"""Fault campaigns, comparison of methods, and many logs at once."""
