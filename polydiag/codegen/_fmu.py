"""A diagnoser as a co-simulation FMU, by the Functional Mock-up Interface 2.0 or 3.0."""

import io
import platform
import sys
import uuid
import zipfile
from typing import Any, NamedTuple

from polydiag._support.text import printable
from polydiag.codegen._c_monitor import CMonitor
from polydiag.codegen._host import NotBuilt, shared_library
from polydiag.codegen._templates import render

DESCRIPTION = "modelDescription.xml"
_SYSTEMS = {"linux": ("linux", ".so"), "darwin": ("darwin", ".dylib"), "win32": ("windows", ".dll")}
_MACHINES = {"amd64": "x86_64", "arm64": "aarch64", "i686": "x86", "i386": "x86"}
_OUTPUTS = {
    "alarm": ("Boolean", "Some test fires"),
    "ready": ("Boolean", "There is a verdict"),
    "fault": ("Enumeration", "The likeliest fault"),
    "fault_size": ("Real", "The size of the likeliest fault, or 0 where there is no estimate"),
    "unfamiliar": ("Boolean", "The plant is outside what the fault-free log covered"),
}


class Variable(NamedTuple):
    """Its place in the list is its value reference."""

    name: str
    causality: str
    kind: str = "Real"
    description: str = ""
    unit: str = ""
    start: float = 0.0


def fmu_bytes(monitor: CMonitor, version: int, notes: list[str]) -> bytes:
    """Adds to `notes` where there is no binary."""
    name, assembly = monitor.name, monitor.assembly
    identity = f"polydiag {name} {assembly.digest} {version} {assembly.single}"
    context = monitor.context | {
        "fmi": version,
        "variables": _variables(monitor),
        "outputs": list(_OUTPUTS),
        "items": _items(assembly.diagnoser.diagnoses),
        "token": f"{{{uuid.uuid5(uuid.NAMESPACE_OID, identity)}}}",
    }
    main = f"{name}_fmu.c"
    sources = monitor.files(notes) | {main: render("fmu.c.j2", **context)}
    files: dict[str, Any] = {DESCRIPTION: render("model_description.xml.j2", **context)}
    files |= {f"sources/{file}": text for file, text in sources.items()}
    if version == 3:
        files["sources/buildDescription.xml"] = render("build_description.xml.j2", **context)
    try:
        if monitor.externals:
            raise NotBuilt(f"you must add C code for {', '.join(monitor.externals)} to its sources")
        files[_binary_path(name, version)] = shared_library(
            sources, main, ["-O2", "-fvisibility=hidden"]
        )
    except NotBuilt as reason:
        notes.append(f"The FMU has sources but no binary, since {reason}.")
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for path, data in files.items():
            entry = zipfile.ZipInfo(path)  # with no date, so that equal designs give equal files
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def _variables(monitor: CMonitor) -> list[Variable]:
    """Inputs, `_OUTPUTS`, residuals, thresholds and time. The inputs have first pick of names."""
    assembly, diagnoser = monitor.assembly, monitor.assembly.diagnoser
    found = []
    for name in diagnoser.signals:
        words = ", ".join(f"{k} = {word}" for k, word in enumerate(diagnoser.levels.get(name, ())))
        text = "; ".join(filter(None, [diagnoser.descriptions.get(name), words]))
        found.append(Variable(name, "input", "Real", text, diagnoser.units.get(name, "")))
    found += [Variable(name, "output", *rest) for name, rest in _OUTPUTS.items()]
    pairs = zip(diagnoser.residuals, assembly.watched, strict=True)
    found += [
        Variable(name, "output", "Real", f"Residual; {text}".strip("; ")) for name, text in pairs
    ]
    if diagnoser.decision.thresholds is not None:
        found += [
            Variable(f"threshold.{name}", "parameter", start=threshold)
            for name, threshold in diagnoser.thresholds.items()
        ]
    found.append(Variable("time", "independent", unit="s"))
    names = _distinct([variable.name for variable in found])
    return [
        variable._replace(name=name, unit=printable(variable.unit))
        for variable, name in zip(found, names, strict=True)
    ]


def _items(diagnoses: tuple[str, ...]) -> list[str]:
    *faults, none, unknown = _distinct([*diagnoses, "none", "unknown"])
    return [none, *faults, unknown]


def _distinct(names: list[str]) -> list[str]:
    taken: dict[str, None] = {}
    for name in map(printable, names):
        while name in taken:
            name += "_"
        taken[name] = None
    return list(taken)


def _binary_path(name: str, version: int) -> str:
    if sys.platform not in _SYSTEMS:
        raise NotBuilt(f"FMI has no name for the platform {sys.platform}")
    (system, suffix), machine = _SYSTEMS[sys.platform], platform.machine().lower()
    folder = f"{_MACHINES.get(machine, machine)}-{system}"
    if version == 2:
        folder = f"{system.removesuffix('dows')}{64 if sys.maxsize > 2**32 else 32}"
    return f"binaries/{folder}/{name}{suffix}"
