"""Model files, logs and saved diagnosers."""

from polydiag.files._binary import library
