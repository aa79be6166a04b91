"""`stream-sfm explain`: which words and stretches pushed a prediction."""

import argparse
import dataclasses
import json
from typing import TYPE_CHECKING

from stream_sfm.errors import StreamSFMError
from stream_sfm.support.terminal import printable, table

if TYPE_CHECKING:
    from stream_sfm.model.explain import Explanation, Part
    from stream_sfm.records.columns import Record
    from stream_sfm.records.fields import Fields


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file")
    parser.add_argument(
        "text", metavar="TEXT", help="the text; one JSON object if the model reads several fields"
    )
    parser.add_argument("--label", help="the class or tag to explain (default: the prediction)")
    parser.add_argument(
        "--top", type=int, default=12, metavar="N", help="words to list (default: 12)"
    )
    parser.add_argument("--json", action="store_true", help="print all the parts as JSON")


def run(args: argparse.Namespace) -> None:
    from stream_sfm.model.explain import explain
    from stream_sfm.model.storage.model_file import load
    from stream_sfm.model.stretches import stretches
    from stream_sfm.tasks.registry import TASKS

    model = load(args.model)
    task = TASKS[model.settings.task]
    if args.label is not None and task.output_names:
        raise StreamSFMError("--label has no meaning for a regression")
    fields = model.fields
    record = args.text if fields.plain else _record(fields, args.text)
    result = explain(model, record, args.label)
    if args.json:
        print(json.dumps(dataclasses.asdict(result)))
        return
    texts: dict[str | None, str] = {None: args.text}
    if not fields.plain:
        values = fields.by_name(record)
        texts = {name: values[name] for name in fields.texts if name in values}
    if task.output_names:
        prediction, low, high = model.predict_one(record).values()
        print(f"{prediction:.6g} (90% interval {low:.6g} to {high:.6g})")
    else:
        rival = "" if result.against is None else f" against {result.against}"
        print(printable(f"{result.label} (probability {result.proba:.3f}){rival}"))
    print()
    print(_as_table(result, stretches(result.parts, texts), max(args.top, 0), not fields.plain))


def _record(fields: "Fields", text: str) -> "Record":
    """The record of several fields that the argument TEXT spells."""
    from stream_sfm.estimators.reader import RecordReader

    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict) and (len(fields.texts) != 1 or text.lstrip().startswith("{")):
        example = json.dumps(dict.fromkeys(fields.texts[:2], "...") or {"NAME": 1})
        raise StreamSFMError(
            f"the model reads several fields ({fields}), so TEXT must be one JSON object, such "
            f"as '{example}'"
        )
    read: Record = RecordReader(fields).read(record if isinstance(record, dict) else text)
    return read


def _as_table(result: "Explanation", words: list["Part"], top: int, with_fields: bool) -> str:
    """The `top` words and all other contributions, in rows that add up to the score."""
    shown = words[:top]
    rows: list[tuple[str, object, object, float]] = [
        (f'"{printable(word.text)}"', word.field, word.start, word.push) for word in shown
    ]
    rest = sum(part.push for part in result.parts) - sum(word.push for word in shown)
    if abs(rest) > 1e-9 * abs(result.score):
        rows.append(("rest of the text", "", "", rest))
    for name, push in result.other.items():
        rows.append((name.replace("base_rate", "base rate"), "", "", push))
    rows.append(("score", "", "", result.score))

    largest = max(abs(push) for *_, push in rows)
    style = "+.3f" if 0.1 <= largest < 1e9 or result.proba is not None else "+.3e"
    cells: list[tuple[object, ...]] = [("part", "field", "at", "push")]
    cells += [(part, field, at, f"{push:{style}}") for part, field, at, push in rows]
    if with_fields:
        return table(cells, left=2)
    return table([(part, at, push) for part, _, at, push in cells])
