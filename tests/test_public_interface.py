"""Programs written against a release keep working: names and arguments may be added, never taken.

`fixtures/interface.json` lists what has been released. Add to it when the interface grows.
"""

import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest
import typer.main

from polydiag.cli._app import app

RELEASED = json.loads((Path(__file__).parent / "fixtures/interface.json").read_text("utf-8"))


def parameters(function):
    """Each parameter as [name, kind, default], with None for no default."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def resolve(place):
    module, names = place.split(":")
    found = import_module(module)
    for name in names.split("."):
        found = getattr(found, name)
    return found


def flags(command):
    options = typer.main.get_command(app).commands[command].params
    return [flag for option in options for flag in option.opts if flag.startswith("-")]


@pytest.mark.parametrize("module", sorted({place.split(":")[0] for place in RELEASED["calls"]}))
def test_released_calls_keep_their_arguments(module):
    for place, released in RELEASED["calls"].items():
        if place.startswith(f"{module}:"):
            present = parameters(resolve(place))
            positional = [p for p in released if p[1].startswith("POSITIONAL")]
            assert present[: len(positional)] == positional, place
            assert [p for p in released if p not in present] == [], place
            added = [p for p in present if p not in released and not p[1].startswith("VAR")]
            assert [p for p in added if p[2] is None] == [], place


@pytest.mark.parametrize("place", RELEASED["members"])
def test_released_classes_keep_their_members(place):
    found = resolve(place)
    present = {*dir(found), *getattr(found, "__dataclass_fields__", ())}
    assert set(RELEASED["members"][place]) <= present


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_released_commands_keep_their_flags(command):
    assert set(RELEASED["flags"][command]) <= set(flags(command))
