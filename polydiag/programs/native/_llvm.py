"""Writing functions in LLVM's text form, and compiling them."""

import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import count
from typing import Any

from polydiag.programs.native._cache import kept

_LOCK = threading.Lock()  # LLVM's one context serves one thread at a time


def literal(value: float) -> str:
    """A double, to the bit."""
    return f"0x{struct.unpack('<Q', struct.pack('<d', value))[0]:016X}"


class Function:
    """The body of one function, built an instruction at a time."""

    def __init__(self, declarations: set[str]) -> None:
        self.declarations, self.lines, self._slots = declarations, list[str](), list[str]()
        self._numbers = count()

    def value(self, instruction: str) -> str:
        name = f"%v{next(self._numbers)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def slot(self, kind: str, length: int = 1) -> str:
        """A variable that starts at zero."""
        name = f"%s{next(self._numbers)}"
        shape = kind if length == 1 else f"[{length} x {kind}]"
        self._slots += [f"{name} = alloca {shape}", f"store {shape} zeroinitializer, ptr {name}"]
        return name

    def label(self) -> str:
        return f"b{next(self._numbers)}"

    def jump(self, to: str, following: str | None = None) -> None:
        """End the block, and begin the one called `following`."""
        self.lines += [f"br label %{to}", f"{following or self.label()}:"]

    def branch(self, condition: str, otherwise: str) -> None:
        """Go on where the condition holds."""
        onward = self.label()
        self.lines += [f"br i1 {condition}, label %{onward}, label %{otherwise}", f"{onward}:"]

    @contextmanager
    def counting(self, slot: str, start: str, stop: str, step: int) -> Iterator[tuple[str, str]]:
        """A loop over a range. Yields where `continue` and `break` go."""
        head, onward, end, counter = self.label(), self.label(), self.label(), self.slot("i64")
        self.lines.append(f"store i64 {start}, ptr {counter}")
        self.jump(head, head)
        index = self.value(f"load i64, ptr {counter}")
        self.branch(self.value(f"icmp {'slt' if step > 0 else 'sgt'} i64 {index}, {stop}"), end)
        self.lines.append(f"store i64 {index}, ptr {slot}")
        yield onward, end
        self.jump(onward, onward)
        self.lines.append(f"store i64 {self.value(f'add nsw i64 {index}, {step}')}, ptr {counter}")
        self.jump(head, end)

    def math(self, name: str, *arguments: str) -> str:
        """A call of the C library's function, or of the instruction that does the same."""
        name = f"llvm.{name}.f64" if name in ("sqrt", "fabs", "floor") else name
        kinds = ", ".join(["double"] * len(arguments))
        self.declarations.add(f"declare double @{name}({kinds}) nounwind willreturn memory(none)")
        return self.value(f"call double @{name}({', '.join(f'double {a}' for a in arguments)})")

    def is_finite(self, value: str) -> str:
        return self.value(f"fcmp olt double {self.math('fabs', value)}, {literal(float('inf'))}")

    def text(self, head: str, last: str) -> str:
        return "\n".join([f"define {head} nounwind {{", *self._slots, *self.lines, last, "}\n"])


@lru_cache(maxsize=256)
def compiled(source: str, level: int, *, keep: bool = False, unroll: bool = False) -> Any:
    """An engine whose `get_function_address` holds for as long as the engine is kept.

    Products are never fused with sums, so the numbers are those that Python gives. With `keep`,
    the code is also kept on disk. To `unroll` loops pays only where their lengths are literals.
    """
    import llvmlite.binding as llvm

    def translated() -> bytes:
        module = llvm.parse_assembly(source)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        tuning = llvm.create_pipeline_tuning_options(speed_level=level)
        tuning.loop_unrolling = tuning.slp_vectorization = unroll
        tuning.loop_interleaving = False
        tuning.loop_vectorization = level > 1
        builder = llvm.create_pass_builder(machine, tuning)
        builder.getModulePassManager().run(module, builder)
        return bytes(machine.emit_object(module))

    with _LOCK:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        features = llvm.get_host_cpu_features()
        # Our loops are short, and the widest vectors make them slower.
        features.update({name: False for name in features if name.startswith(("avx512", "avx10"))})
        processor = llvm.get_host_cpu_name(), features.flatten()
        target = llvm.Target.from_default_triple()
        machine = target.create_target_machine(*processor, level, jit=True)
        key = f"{llvm.llvm_version_info} {machine.triple} {processor} {level} {unroll} {source}"
        code = kept(key, translated) if keep else translated()
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return engine
