"""Errors, file writing, text layout and progress: what every package needs."""
