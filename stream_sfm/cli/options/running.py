"""The flags of the commands that run a model over records: `replay` and `predict`."""

import argparse


def add_running_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--threads", type=positive, metavar="N", help="default: the cores available")
    add("--top", type=positive, metavar="N", help="write only the N likeliest classes in proba")


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 up, not {text!r}")
    return int(text)
