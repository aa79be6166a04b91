"""What the benchmarks share: their command line and their Markdown tables."""

import argparse
from collections.abc import Callable, Iterable, Mapping, Sequence


def print_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """A row at a time, as each is measured."""
    print()
    for row in (header, ["---"] * len(header)):
        print("|", " | ".join(map(str, row)), "|")
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)


def print_titled(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}")
    print_table(header, rows)


def run_sections(
    description: str | None, sections: Mapping[str, Callable[[], None]], slow: Sequence[str] = ()
) -> None:
    """Run the sections named on the command line; by default, all but the slow ones."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(sections)}")
    chosen = parser.parse_args().sections or [name for name in sections if name not in slow]
    if unknown := set(chosen) - set(sections):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    for name in chosen:
        print(f"\n## {name}", flush=True)
        sections[name]()
