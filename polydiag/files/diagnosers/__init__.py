"""Saved diagnosers."""

from polydiag.files.diagnosers._saved import load_diagnoser, save
