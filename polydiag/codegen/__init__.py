"""A diagnoser as C or Python source, or as an FMU."""

from polydiag.codegen._export import export
