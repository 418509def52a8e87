"""Model files: check the keys, decide the kind of model, and leave the rest to its constructor."""

from collections.abc import Collection
from importlib import resources
from pathlib import Path
from typing import Any

from polydiag._support.atomic import PathLike
from polydiag._support.errors import PolydiagError, require_known
from polydiag.files._text import reading
from polydiag.files._versions import checked_version
from polydiag.files.models._toml import parse_toml, read_toml
from polydiag.models import EquationModel, LinearModel, UncertainModel, key_remedy, meant_key

FORMAT = 2
PLAIN_KEYS = ("name", "dt", "precision", "inputs", "outputs", "disturbances", "faults", "unknowns")
# The entries of these tables are the constructor's keywords; other tables are passed whole.
SPREAD_TABLES = {
    "state_space": ("A", "E", "Bu", "Bd", "Bf", "C", "Du", "Dd", "Df"),
    "transfer": ("Gu", "Gd", "Gf"),
    "uncertain": ("varying", "constant"),
}
WHOLE_TABLES = (
    "parameters",
    "equations",
    "structure",
    "derivatives",
    "functions",
    "input_delays",
    "output_delays",
    "noise",
    "initial",
    "operating_point",
    "fault_sizes",
    "ranges",
    "units",
    "descriptions",
)


def load_model(path: PathLike, /, *, encoding: str | None = None, **overrides: Any) -> Any:
    """Read a model from a TOML file, or its matrices from a .mat or .npz file.

    Parameters
    ----------
    path
        The file. Its tables decide the kind of model; see docs/model-files.md.
    encoding
        Needed only for a file in a code page other than Windows-1252.
    **overrides
        Keywords of the model's constructor, such as `dt`, `outputs` or `faults="all"`, that
        replace or add to what the file holds. A key such as ``"noise.R"`` sets one entry of a
        table. For a .mat or .npz file, ``C="B.T"`` takes C to be the transpose of B.

    Returns
    -------
    LinearModel, UncertainModel or EquationModel
    """
    whole = {key: value for key, value in overrides.items() if "." not in key}
    with reading(path):
        if Path(path).suffix.lower() in (".mat", ".npz"):
            from polydiag.files.models._arrays import array_keywords

            keywords = array_keywords(path, whole)
        else:
            keywords = _keywords(read_toml(path, encoding)) | whole
        for key in [key for key in overrides if key not in whole]:
            keywords |= _with_entry(keywords, key, overrides[key])
        return _build({"name": Path(path).stem} | keywords)


def from_text(text: str) -> Any:
    """The model that a file with this text would give."""
    return _build(_keywords(parse_toml(text)))


def example_path(name: str) -> Path:
    """The file of a model that comes with polydiag, such as "f16"."""
    folder = Path(str(resources.files("polydiag") / "cases"))
    stem = str(name).removesuffix(".toml")
    require_known([stem], sorted(path.stem for path in folder.glob("*.toml")), "example")
    return folder / f"{stem}.toml"


def _keywords(document: dict[str, Any]) -> dict[str, Any]:
    version = document.pop("format", FORMAT)
    is_quoted = isinstance(version, str) and version.isdecimal() and len(version) < 9
    checked_version(int(version) if is_quoted else version, FORMAT)
    keywords: dict[str, Any] = {}
    for key, value in document.items():
        if key in PLAIN_KEYS:
            keywords[key] = value
        elif key not in SPREAD_TABLES and key not in WHOLE_TABLES:
            known = [*PLAIN_KEYS, *SPREAD_TABLES, *WHOLE_TABLES, "format"]
            if meant_key(key) == "unknowns" and not document.keys() & {"equations", "structure"}:
                raise PolydiagError(f"Unknown key {key!r}. {key_remedy(key, ['A'])}")
            raise PolydiagError(f"Unknown key {key!r}. {_remedy(key, known)}")
        elif not isinstance(value, dict):
            raise PolydiagError(f"{key} must be a table: write [{key}] on a line of its own.")
        elif key in SPREAD_TABLES:
            keywords |= _entries(key, value)
        else:
            _check_not_swallowed(key, value)
            keywords[key] = value
    return keywords


def _with_entry(keywords: dict[str, Any], dotted: str, value: Any) -> dict[str, Any]:
    table, _, key = dotted.partition(".")
    require_known([table], [*SPREAD_TABLES, *WHOLE_TABLES], "table")
    if table in SPREAD_TABLES:
        return _entries(table, {key: value})
    entries = keywords.get(table) or {}
    if not isinstance(entries, dict):
        raise PolydiagError(f"Give either {table} or {dotted}, not both.")
    if table == "parameters":  # a misspelt one would be added, and change nothing
        require_known([key], entries or [key], "parameter")
    return {table: entries | {key: value}}


def _entries(table: str, entries: dict[str, Any]) -> dict[str, Any]:
    for key in entries:
        if key not in SPREAD_TABLES[table]:
            remedy = _remedy(key, SPREAD_TABLES[table])
            raise PolydiagError(f"Unknown key {key!r} in [{table}]. {remedy}")
    return entries


def _remedy(key: str, known: Collection[str]) -> str:
    meant = meant_key(key)
    if meant in known:
        return key_remedy(key, known)
    spelling = "" if meant == key else f"Did you mean {meant!r}? "
    if meant in PLAIN_KEYS:
        return f"{spelling}Move it above the first [table]."
    if meant in WHOLE_TABLES:
        return f"{spelling}It is a table of its own: write [{meant}] on a line by itself."
    for table, keys in (SPREAD_TABLES | {"noise": ("R", "Q", "Bv", "bound")}).items():
        if meant in keys:
            return f"{spelling}It belongs under [{table}]."
    return key_remedy(key, known)


def _check_not_swallowed(table: str, entries: dict[str, Any]) -> None:
    """A key typed below a table's heading belongs to that table, which is easy to overlook."""
    for key in ("inputs", "outputs", "disturbances", "faults", "unknowns", "states"):
        if isinstance(entries.get(key), list) or (key == "faults" and entries.get(key) == "all"):
            raise PolydiagError(f"{key} stands under [{table}]. {_remedy(key, ())}")


def _build(keywords: dict[str, Any]) -> Any:
    if keywords.keys() & {"equations", "structure", "derivatives"}:
        return EquationModel(**keywords)
    if not keywords.keys() & {*SPREAD_TABLES["state_space"], *SPREAD_TABLES["transfer"]}:
        raise PolydiagError(
            "there is no model in it. Add [state_space], [transfer], [equations] or [structure]."
        )
    values = dict(keywords.get("parameters") or {}).values()
    intervals = any(isinstance(value, list | tuple) for value in values)
    if intervals or keywords.keys() & set(SPREAD_TABLES["uncertain"]):
        return UncertainModel(**keywords)
    return LinearModel(**keywords)
