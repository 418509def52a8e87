"""Rerun every benchmark and print the tables of docs/benchmarks.md.

Name some scripts to run only those. With --write, their sections of that page are replaced.
"""

import argparse
import ast
import os
import platform
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

FOLDER = Path(__file__).parent
PAGE = FOLDER.parent / "docs" / "benchmarks.md"
SCRIPTS = {path.stem: path for path in sorted(FOLDER.glob("[a-z]*.py"))}
del SCRIPTS["common"], SCRIPTS["run_all"]
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def machine():
    about = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", about.read_text()) if about.exists() else None
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "python-flint"))
    return (
        f"Measured on {os.cpu_count()} cores of {found[1] if found else platform.processor()}, "
        f"{platform.system()}, Python {platform.python_version()}, {libraries}, one BLAS thread."
    )


def section(name):
    summary = ast.get_docstring(ast.parse(SCRIPTS[name].read_text())).splitlines()[0]
    command = [sys.executable, SCRIPTS[name]]
    ran = subprocess.run(command, env=os.environ | ONE_THREAD, stdout=subprocess.PIPE, text=True)
    if ran.returncode:
        sys.exit(f"{name} failed with status {ran.returncode}")
    return f"## {name}\n\n{summary}\n\n{ran.stdout.strip()}\n\n"


def rewrite(name, text):
    opening, *sections = re.split(r"(?m)^(?=## )", PAGE.read_text("utf-8").rstrip() + "\n\n")
    by_name = {part.split("\n")[0][3:]: part for part in sections} | {name: text}
    opening = re.sub(r"(?m)^Measured on .*$", machine(), opening)
    PAGE.write_text((opening + "".join(by_name.values())).rstrip() + "\n", "utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(SCRIPTS))
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(SCRIPTS):
        parser.error(f"there is no benchmark named {', '.join(unknown)}")
    print(machine(), end="\n\n")
    for name in arguments.names or SCRIPTS:
        text = section(name)
        print(text, end="", flush=True)
        if arguments.write:
            rewrite(name, text)


if __name__ == "__main__":
    main()
