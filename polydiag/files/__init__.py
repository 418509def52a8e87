"""Model files, logs and saved diagnosers."""
