"""Logs that are text."""

from polydiag.files.logs.formats.text._delimited import text_pieces, transposed_pieces
from polydiag.files.logs.formats.text._lvm import is_lvm, lvm_pieces
