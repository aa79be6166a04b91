"""The manual: its examples, which tests/manual.py runs, its links and its reference."""

import inspect
import re
import runpy

import pytest

from benchmarks.data import DATA
from benchmarks.data.build import data_sets
from stream_sfm import StreamSFMError
from tests.manual import PAGES, ROOT, has_examples, run_page
from tests.model.encoder.support import real_encoder
from tests.requirements import require

REFERENCE = runpy.run_path(str(ROOT / "docs" / "build_reference.py"))
COMMANDS = runpy.run_path(str(ROOT / "docs" / "build_commands.py"))


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=lambda page: page.name)
def test_examples(page):
    if page.name == "encoder.md":
        real_encoder()
    # The page's own command then only checks the set, so no test fetches anything.
    for name in re.findall(r"\$ python -m benchmarks\.data (\w+)", page.read_text()):
        require(data_sets()[name].path(DATA).exists(), f"no {name} in {DATA}: run `make data`")
    wrong = [
        f"line {one.first_line}: {one.source.strip()}\nshows\n{one.shown}but gives\n{one.output}"
        for one in run_page(page)
        if not one.is_right
    ]
    cure = f"If that is meant, run: python -m tests.manual {page.relative_to(ROOT)}"
    assert not wrong, "\n".join([*wrong, cure])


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
    assert "`: \n" not in stored, "a public method has no docstring"


def test_the_page_of_commands_is_current():
    stored = COMMANDS["PAGE"].read_text(encoding="utf-8")
    assert stored == COMMANDS["commands"](), "run python docs/build_commands.py"
    assert "`: \n" not in stored, "a flag has no help"


def test_everything_public_has_its_parameters_and_an_example():
    for path, thing in REFERENCE["public"]():
        if thing is not StreamSFMError:
            _, parameters, example = REFERENCE["sections"](thing)
            described = {name for names in parameters for name in names.split(", ")}
            assert described == set(inspect.signature(thing).parameters), path
            assert example, path
