"""Machine code made in this process by LLVM, so that no compiler need be installed."""

from polydiag.programs.native._llvm import Function, compiled, literal
from polydiag.programs.native._programs import NativeProgram
