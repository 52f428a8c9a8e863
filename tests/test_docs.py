"""The examples in the README, the docs and the docstrings run as written."""

import doctest
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import pytest

import gpurisk as gr
from gpurisk.cli.app import app
from gpurisk.examples.sample_files import write_samples

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
pytestmark = pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(page):
    """The arguments of each line of a shell block that starts with the command's name."""
    lines = "".join(blocks(page, "(?:sh|bash)")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("gpurisk ")]


@pytest.fixture
def beside_demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    write_samples(tmp_path / "demo")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples(page, beside_demo):
    names = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands(page)], ids=lambda page: page.name
)
def test_shell_examples(page, beside_demo, run):
    for arguments in commands(page):
        # These need a GPU, or a cluster of the reader's own.
        if not {"--scheduler", "cupy", "cupy:1"} & set(arguments):
            outcome = run(*arguments)
            assert outcome.code == 0, (arguments, outcome.err)


def test_docstring_examples():
    names = (found.name for found in pkgutil.walk_packages(gr.__path__, "gpurisk."))
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(outcome.attempted for outcome in outcomes) > 20
    assert not sum(outcome.failed for outcome in outcomes)


@pages
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_reference_names_every_public_name_and_option():
    reference = (ROOT / "docs" / "python.md").read_text()
    assert [name for name in gr.__all__ if not re.search(rf"`{name}\b", reference)] == []
    assert all(getattr(gr, name) for name in gr.__all__)

    from typer.main import get_command

    manual, waiting, options = (ROOT / "docs" / "cli.md").read_text(), [get_command(app)], set()
    while waiting:
        command = waiting.pop()
        waiting += getattr(command, "commands", {}).values()
        options |= {name for each in command.params for name in each.opts if name[0] == "-"}
    assert sorted(name for name in options if f"`{name}" not in manual) == []
