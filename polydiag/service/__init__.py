"""Live sources, and many logs at once."""
