"""Writes docs/reference.md from the docstrings of the public classes and functions."""

import inspect
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import stream_sfm
import stream_sfm.sklearn

PAGE = Path(__file__).with_name("reference.md")
_INTRODUCTION = """# Reference

Everything that `stream_sfm` and `stream_sfm.sklearn` export. [Python](python.md) and
[Feature maps](feature-maps.md) show how it fits together. `python docs/build_reference.py` builds
this page from the docstrings. `help()` shows them with an example each."""


def public() -> Iterator[tuple[str, Any]]:
    for module in (stream_sfm, stream_sfm.sklearn):
        yield from ((f"{module.__name__}.{name}", getattr(module, name)) for name in module.__all__)


def signature(function: Any) -> str:
    parameters = inspect.signature(function).parameters.values()
    bare = [one.replace(annotation=one.empty) for one in parameters if one.name != "self"]
    return str(inspect.Signature(bare))


def sections(thing: Any) -> tuple[str, dict[str, str], str]:
    """The description, each parameter's meaning, and the example."""
    text, prompt, example = (inspect.getdoc(thing) or "").partition(">>>")
    text = text.replace("Examples\n--------\n", "")
    description, _, listed = text.partition("Parameters\n----------\n")
    entries = re.findall(r"^(\S.*)\n((?: +.*\n?)+)", listed, re.MULTILINE)
    parameters = {names: " ".join(meaning.split()) for names, meaning in entries}
    return description.strip(), parameters, prompt + example


def _members(thing: Any) -> Iterator[tuple[str, str]]:
    """Each one's name, and its line in a list."""
    for name, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
        function = getattr(value, "fget", value)
        if name[0] != "_" and getattr(function, "__module__", "").startswith("stream_sfm"):
            # Not `getdoc`, which would take over River's or scikit-learn's words.
            meaning = " ".join((function.__doc__ or "").split("\n\n")[0].split())
            yield name, f"- `{name}{signature(value) if callable(value) else ''}`: {meaning}"


def _member_blocks(path: str, thing: Any, homes: dict[str, str]) -> Iterator[str]:
    """A member that classes share is described once. `homes` has the class for each row so far."""
    by_home = defaultdict(dict)
    for name, row in _members(thing):
        by_home[homes.setdefault(row, path)][name] = row
    if own := by_home.pop(path, None):
        yield "Members:"
        yield "\n".join(own.values())
    for home, rows in by_home.items():
        link = f"[`{home}`](#{home.replace('.', '').lower()})"
        yield f"As in {link}: {', '.join(f'`{name}`' for name in rows)}."


def _entry(path: str, thing: Any, homes: dict[str, str]) -> Iterator[str]:
    description, parameters, _ = sections(thing)
    yield f"## {path}"
    if thing is not stream_sfm.StreamSFMError:
        yield f"`{thing.__name__}{signature(thing)}`"
    yield description
    if len(parameters) == 1 and (only := next(iter(parameters.values()))).startswith("As in"):
        yield f"Parameters: a{only[1:]}"
    elif parameters:
        yield "\n".join(f"- `{names}`: {meaning}" for names, meaning in parameters.items())
    yield from _member_blocks(path, thing, homes)


def reference() -> str:
    homes: dict[str, str] = {}
    entries = [block for path, thing in public() for block in _entry(path, thing, homes)]
    return "\n\n".join([_INTRODUCTION, *entries]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
