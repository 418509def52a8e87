"""Logs in files."""

from polydiag.files.logs._reading import (
    log_chunks,
    read_log,
    read_log_chunks,
    read_needed,
    write_log,
)
from polydiag.files.logs._writing import log_writer
