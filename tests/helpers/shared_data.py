"""Outside models and data, found through POLYDIAG_DATA. Tests that need them skip without them."""

import json
import os
from functools import cache
from pathlib import Path

import pytest

import polydiag

ROOT = Path(os.environ.get("POLYDIAG_DATA", Path(__file__).parents[3] / "shared"))


def shared_path(relative):
    path = ROOT / relative
    if not path.exists():
        pytest.skip(f"{relative} is absent: point POLYDIAG_DATA at the folder that holds it")
    return path


@cache
def case(name):
    return polydiag.load_model(shared_path(f"cases/{name}.toml"))


def expected(name):
    return json.loads(shared_path("cases/expected.json").read_text())[name]
