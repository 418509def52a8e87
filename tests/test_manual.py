"""The examples, and the code in the manual, run as printed."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from collections import Counter
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = sorted((ROOT / "docs/tutorial").glob("*.md"))
PUBLIC = ["polydiag", "polydiag.algebra", "polydiag.structure"] + [
    f"polydiag.methods.{name}"
    for name in ("linear", "singular", "sequential", "stochastic", "uncertain")
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    chosen = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_examples_assert_their_results(script):
    assert "assert" in script.read_text("utf-8")
    runpy.run_path(str(script), run_name="__main__")


def run_python(page):
    Path("page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    runpy.run_path("page.py", run_name="__main__")


def run_commands(page):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    script = "\n".join(blocks(page, "bash"))
    if re.search("^cc ", script, re.M) and not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    ran = subprocess.run(
        ["bash", "-e", "-c", script],
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stderr


@pages_with("python")
def test_python_in_the_manual(page):
    run_python(page)


@pages_with("bash")
def test_commands_in_the_manual(page):
    run_commands(page)


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_tutorials_run_and_draw_their_pictures(page):
    """To renew the pictures, run this with --basetemp and copy them from there."""
    text = page.read_text("utf-8")
    for name, content in re.findall(r'^```\w+ title="(.+?)"\n(.*?)^```', text, re.M | re.S):
        Path(name).write_text(content, "utf-8")
    run_python(page)
    run_commands(page)
    shown = set(re.findall(r"\]\((\S+\.png)\)", text))
    assert shown and shown == {picture.name for picture in Path().glob("*.png")}


@pytest.mark.parametrize("page", PAGES + TUTORIALS, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("package", PUBLIC)
def test_the_api_page_lists_every_public_name(package):
    module, text = import_module(package), (ROOT / "docs/api.md").read_text("utf-8")
    assert all(getattr(module, name) is not None for name in module.__all__)
    assert [name for name in module.__all__ if not re.search(rf"`{name}\b", text)] == []


@pytest.mark.parametrize("package", PUBLIC)
def test_the_reference_has_every_public_name(package):
    text = (ROOT / "docs/reference.md").read_text("utf-8")
    listed = re.findall(rf"^::: {re.escape(package)}\.(\w+)$", text, re.M)
    assert sorted(listed) == sorted(import_module(package).__all__)


def test_no_folder_holds_more_than_twenty_files():
    folders = Counter(
        path.parent for top in ("polydiag", "tests") for path in ROOT.glob(f"{top}/**/*.py")
    )
    assert [folder for folder, count in folders.items() if count > 20] == []
