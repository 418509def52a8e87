"""Model files."""

from polydiag.files.models._file import example_path, load_model
