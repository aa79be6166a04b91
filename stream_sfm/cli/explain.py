"""`stream-sfm explain`: which substrings pushed a prediction."""

import argparse
import dataclasses
import json

from stream_sfm.support.terminal import printable, table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("text", metavar="TEXT")
    parser.add_argument("--label", help="the class to explain (default: the prediction)")
    parser.add_argument("--top", type=int, default=12, metavar="N", help="substrings to list")
    parser.add_argument("--json", action="store_true", help="print all the parts as JSON")


def run(args: argparse.Namespace) -> None:
    from stream_sfm.model.explain import explain
    from stream_sfm.model.storage.model_file import load
    from stream_sfm.records.canonical import canonical

    model = load(args.model)
    label = args.label
    if label is not None:
        label = {canonical(own): own for own in model.classes}.get(canonical(label), label)
    result = explain(model, args.text, label)
    if args.json:
        print(json.dumps(dataclasses.asdict(result)))
        return
    top = max(args.top, 0)
    rows = [(f'"{printable(part.text, 40)}"', part.start, part.push) for part in result.parts[:top]]
    rest = result.parts[top:]
    sums = {f"{len(rest):,} other substrings": sum(part.push for part in rest)} if rest else {}
    sums |= {name.replace("_", " "): push for name, push in result.other.items()}
    lines = [*rows, *((name, "", push) for name, push in sums.items()), ("score", "", result.score)]
    print(printable(f"{result.label} (probability {result.proba:.3f}) against {result.against}"))
    print()
    print(table([("part", "at", "push"), *((a, b, f"{push:+.3f}") for a, b, push in lines)]))
