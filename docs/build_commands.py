"""Writes docs/commands.md from the commands' own argument parsers."""

import argparse
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from stream_sfm.cli.main import build_parser

PAGE = Path(__file__).with_name("commands.md")
_INTRODUCTION = """# Commands

Every flag, as `stream-sfm COMMAND --help` shows it. [Shared flags](#shared-flags) are listed once,
at the end. `python docs/build_commands.py` builds this page."""
# argparse's own groups, which differ from command to command.
_UNTITLED = ("positional arguments", "options")


class Flag(NamedTuple):
    name: str
    value: str  # what follows the name
    meaning: str

    def line(self) -> str:
        usage = f"{self.name} {self.value}".strip()
        return f"- `{usage}`: {self.meaning}"


class Group(NamedTuple):
    title: str
    flags: tuple[Flag, ...]

    @property
    def heading(self) -> str:
        """The title without its remark in brackets."""
        return _capitalised(self.title.partition(" (")[0])


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]


def _link(heading: str) -> str:
    anchor = re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
    return f"[{heading[0].lower()}{heading[1:]}](#{anchor})"


def _flag(action: argparse.Action) -> Flag:
    meaning = (action.help or "").replace("%%", "%")
    if not action.option_strings:
        return Flag(action.metavar + ("..." if action.nargs in ("*", "+") else ""), "", meaning)
    name = action.option_strings[0]
    if isinstance(action, argparse.BooleanOptionalAction):
        return Flag(f"--[no-]{name[2:]}", "", meaning)
    if action.required:
        meaning += " (required)"
    if action.nargs == 0:
        return Flag(name, "", meaning)
    value = action.metavar or "|".join(action.choices or [action.dest.upper()])
    return Flag(name, " ".join(value) if isinstance(value, tuple) else value, meaning)


def _groups(parser: argparse.ArgumentParser) -> list[Group]:
    """The parser's groups of flags, the first of which has no title."""
    flags = {"": []}
    for group in parser._action_groups:
        actions = [action for action in group._group_actions if action.dest != "help"]
        title = "" if group.title in _UNTITLED else group.title
        flags.setdefault(title, []).extend(map(_flag, actions))
    return [Group(title, tuple(some)) for title, some in flags.items()]


def _command(
    name: str, parser: argparse.ArgumentParser, shared: list[Group], homes: dict[Flag, str]
) -> Iterator[str]:
    """A command's section. `homes` has the command under which each flag so far is described."""
    groups = _groups(parser)
    taken = {flag for group in groups for flag in group.flags}
    included = [group for group in shared if taken.issuperset(group.flags)]
    in_shared = {flag for group in included for flag in group.flags}

    yield f"## {name}"
    yield parser.description
    elsewhere = defaultdict(list)
    for group in groups:
        own = []
        for flag in group.flags:
            if flag in in_shared:
                continue
            is_positional = not flag.name.startswith("-")
            if is_positional or homes.setdefault(flag, name) == name:
                own.append(flag.line())
            else:
                elsewhere[homes[flag]].append(f"`{flag.name}`")
        if own and group.title:
            yield f"{_capitalised(group.title)}:"
        if own:
            yield "\n".join(own)
    for home, names in elsewhere.items():
        yield f"As for {_link(home)}: {', '.join(names)}."
    if included:
        yield f"Shared flags: {', '.join(_link(group.heading) for group in included)}."


def commands() -> str:
    (subparsers,) = build_parser()._subparsers._group_actions
    parsers = subparsers.choices
    uses = Counter(group for parser in parsers.values() for group in _groups(parser))
    shared = [group for group, count in uses.items() if group.title and count > 1]

    blocks = [_INTRODUCTION]
    homes: dict[Flag, str] = {}
    for name, parser in parsers.items():
        blocks += _command(name, parser, shared, homes)
    blocks.append("## Shared flags")
    for group in shared:
        blocks.append(f"### {group.heading}")
        if remark := group.title.partition(" (")[2].removesuffix(")"):
            blocks.append(f"{_capitalised(remark)}.")
        blocks.append("\n".join(flag.line() for flag in group.flags))
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(commands(), encoding="utf-8")
