"""The manual's examples, run in an empty folder that holds a synthetic log.tsv.

`pycon` blocks are doctests, in which a tutorial's decimal figures need only be near. In `console`
blocks each `$` line must succeed. A page's commands run after its Python, in the same folder.
"""

import doctest
import inspect
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from stream_sfm import StreamSFMError
from stream_sfm.cli.main import main
from stream_sfm.support.synthetic import log_stream

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
REFERENCE = runpy.run_path(str(ROOT / "docs" / "build_reference.py"))
DECIMAL = re.compile(r"(-?\d+\.\d+)")


class NearFigures(doctest.OutputChecker):
    """A tutorial shows real scores, and those move a little whenever the model is improved."""

    def check_output(self, want, got, optionflags):
        shown, found = (DECIMAL.split("".join(text.split())) for text in (want, got))
        near = pytest.approx(list(map(float, shown[1::2])), rel=0.1, abs=0.05)
        return shown[::2] == found[::2] and list(map(float, found[1::2])) == near


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    rows = "".join(f"{y}\t{text}\n" for text, y in zip(*log_stream(1000), strict=True))
    (tmp_path / "log.tsv").write_text("label\ttext\n" + rows)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "(?:pycon|console)")], ids=lambda page: page.name
)
def test_examples(page):
    if source := "\n".join(blocks(page, "pycon")):
        examples = doctest.DocTestParser().get_doctest(source, {}, page.name, str(page), 0)
        checker = NearFigures() if page.parent.name == "tutorials" else None
        runner = doctest.DocTestRunner(checker, optionflags=doctest.NORMALIZE_WHITESPACE)
        result = runner.run(examples)
        assert (result.failed, result.attempted > 0) == (0, True)
    source = "".join(blocks(page, "console")).replace("\\\n", "")
    for line in re.findall(r"^\$ (.*)", source, re.MULTILINE):
        words = shlex.split(line, comments=True)
        if words[0] == "stream-sfm" and not set("|<>") & set(line):
            assert main(words[1:]) == 0, line  # in this process, to save its start-up
        else:
            assert subprocess.run(["bash", "-eo", "pipefail", "-c", line]).returncode == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_reference_is_current():
    stored = REFERENCE["PAGE"].read_text(encoding="utf-8")
    assert stored == REFERENCE["reference"](), "run python docs/build_reference.py"
    assert "|  |" not in stored, "a public method has no docstring"


def test_everything_public_has_its_parameters_and_an_example():
    for path, thing in REFERENCE["public"]():
        if thing is not StreamSFMError:
            _, parameters, example = REFERENCE["sections"](thing)
            described = {name for names in parameters for name in names.split(", ")}
            assert described == set(inspect.signature(thing).parameters), path
            assert example, path
