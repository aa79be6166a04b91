"""The flags of the commands that run a model over records: `replay`, `train` and `predict`."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path

from stream_sfm.errors import StreamSFMError


def add_running_arguments(parser: argparse.ArgumentParser) -> None:
    add_threads_argument(parser)
    add = parser.add_argument
    add("--top", type=positive, metavar="N", help="write only the N likeliest classes in proba")


def add_threads_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--threads",
        type=positive,
        metavar="N",
        help="never changes a result (default: the cores available)",
    )


def add_precision_argument(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--precision",
        action="append",
        default=[],
        type=share,
        metavar="SHARE",
        help="show the min_probability at which this share of the answers is right; may be "
        "repeated (default: 0.9, 0.95 and 0.99)",
    )


def check_outputs(args: argparse.Namespace, flags: Sequence[str]) -> None:
    """Refuse an output that would overwrite an input or another output."""
    others = [*args.files, getattr(args, "labels", None), args.rejects]
    taken = {Path(name).resolve() for name in others if name}
    model_path = Path(args.model).resolve() if args.model else None
    for flag in flags:
        name = getattr(args, flag)
        if not name:
            continue
        path = Path(name).resolve()
        if path in taken or (path == model_path and flag != "save"):
            raise StreamSFMError(f"--{flag} {name}: {args.command} already uses that file")
        if path.is_dir():
            raise StreamSFMError(f"--{flag} {name}: that is a folder")
        taken.add(path)


def share(text: str) -> float:
    try:
        value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        value = math.nan
    if not 0 < value <= 1:
        raise argparse.ArgumentTypeError(f"must be above 0 and at most 1, not {text!r}")
    return value


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 up, not {text!r}")
    return int(text)
