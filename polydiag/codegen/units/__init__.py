"""A kernel with one design's numbers in it, printed as C or Python, and what that C costs."""

from polydiag.codegen.units._c import c_source
from polydiag.codegen.units._footprint import footprint
from polydiag.codegen.units._inlining import with_programs_inlined
from polydiag.codegen.units._python import python_source
from polydiag.codegen.units._single import in_single_precision
from polydiag.codegen.units._specializing import specialized
from polydiag.codegen.units._spelling import Names, Precision, c_comment, c_string, identifier
from polydiag.codegen.units._tree import Unit
