"""The manual's examples, run in an empty folder that holds a synthetic log.tsv.

`pycon` blocks are doctests. In `console` blocks each `$` line must succeed.
"""

import doctest
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from stream_sfm.cli.main import main
from stream_sfm.support.synthetic import log_stream

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    rows = "".join(f"{y}\t{text}\n" for text, y in zip(*log_stream(1000), strict=True))
    (tmp_path / "log.tsv").write_text("label\ttext\n" + rows)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "pycon")], ids=lambda p: p.name)
def test_python_examples(page):
    source = "\n".join(blocks(page, "pycon"))
    examples = doctest.DocTestParser().get_doctest(source, {}, page.name, str(page), 0)
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    assert (result.failed, result.attempted > 0) == (0, True)


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "console")], ids=lambda p: p.name)
def test_command_examples(page):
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
