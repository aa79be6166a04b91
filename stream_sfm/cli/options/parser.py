"""A parser that never drops a flag given twice in silence, as argparse does."""

import argparse
import sys
from typing import Any

# Who gives one of these twice may expect both to be used. Scripts repeat the others to override.
_ONLY_ONCE = {
    *("tag_separator", "id", "weight", "time", "label_pattern", "label_from", "record_start"),
    *("records", "sheet", "labels", "model", "config", "tfidf_from", "classes", "heads"),
    *("save", "output", "predictions", "report", "index", "rejects", "destination"),
}


class FlagParser(argparse.ArgumentParser):
    """An argument parser that refuses or announces a flag that is given twice.

    Flags that collect their values (`action="append"`) may still be repeated.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._given: dict[str, tuple[object, str]] = {}
        self.register("action", None, _NotingStore)
        self.register("action", "store", _NotingStore)
        self.register("action", argparse.BooleanOptionalAction, _NotingSwitch)

    def parse_known_args(self, *args: Any, **kwargs: Any) -> Any:
        self._given = {}
        return super().parse_known_args(*args, **kwargs)

    def note(self, name: str, value: object, spelled: str) -> None:
        """Take note of a flag's value, and object if it had another."""
        before, before_spelled = self._given.get(name, (value, spelled))
        self._given[name] = value, spelled
        if before == value:
            return
        twice = f"a flag is given twice, as {before_spelled} and {spelled}"
        if name in _ONLY_ONCE or name.endswith("topic"):
            self.error(f"{twice}: give only one")
        print(f"{self.prog}: {twice}; the later one overrides", file=sys.stderr)


class _NotingStore(argparse.Action):
    """argparse's usual action, which also tells the parser of the value."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        if option_string:
            parser.note(self.dest, values, f"{option_string} {values!r}")
        setattr(namespace, self.dest, values)


class _NotingSwitch(argparse.BooleanOptionalAction):
    """The action of `--flag` and `--no-flag`, which also tells the parser of the value."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        parser.note(self.dest, option_string, option_string)
        super().__call__(parser, namespace, values, option_string)
