"""A parser that refuses a flag given twice, where argparse would drop the first value."""

import argparse
from typing import Any


class Parser(argparse.ArgumentParser):
    """Flags that collect their values (`action="append"`) may still be repeated."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._given: dict[str, tuple[object, str]] = {}
        self.register("action", None, _Store)
        self.register("action", "store", _Store)
        self.register("action", argparse.BooleanOptionalAction, _Switch)

    def parse_known_args(self, *args: Any, **kwargs: Any) -> Any:
        self._given = {}
        return super().parse_known_args(*args, **kwargs)

    def note(self, name: str, value: object, spelled: str) -> None:
        first, first_spelled = self._given.setdefault(name, (value, spelled))
        if first != value:
            self.error(f"a flag is given twice, as {first_spelled} and {spelled}: give only one")


class _Store(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        if option_string:
            parser.note(self.dest, values, f"{option_string} {values!r}")
        setattr(namespace, self.dest, values)


class _Switch(argparse.BooleanOptionalAction):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        parser.note(self.dest, option_string, option_string)
        super().__call__(parser, namespace, values, option_string)
