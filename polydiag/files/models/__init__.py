"""Model files."""

from polydiag.files.models._file import example_path, load_model
from polydiag.files.models._starter import starter_text
from polydiag.files.models._writing import save_model
