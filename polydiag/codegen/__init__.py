"""A diagnoser as C or Python source."""

from polydiag.codegen._export import export
