"""`stream-sfm inspect`: describe a model from a file, a state folder or a model topic."""

import argparse
import dataclasses
import json
import os
from typing import TYPE_CHECKING, Any

from stream_sfm.cli.options.kafka import add_model_topic_arguments, model_from_topic
from stream_sfm.errors import StreamSFMError
from stream_sfm.support.terminal import printable, table

if TYPE_CHECKING:
    from stream_sfm.model.model import Model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        nargs="?",
        metavar="MODEL-OR-STATE-DIR",
        help="a model file, or a consumer's --state",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--top", type=int, default=5, metavar="N", help="patterns for each class (default: 5)"
    )
    parser.add_argument("--save", metavar="OUT", help="also write the model to a model file")
    add_model_topic_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from stream_sfm.model.storage.model_file import save

    model = _load(args)
    if args.save:
        save(model, args.save)
    facts = _facts(model, max(args.top, 0))
    print(json.dumps(facts) if args.json else _as_text(facts))


def _load(args: argparse.Namespace) -> "Model":
    from stream_sfm.model.storage.model_file import load

    if bool(args.model) == bool(args.model_topic):
        raise StreamSFMError("name either a model file, a state folder or a --model-topic")
    if args.model_topic:
        return model_from_topic(args)
    if os.path.isdir(args.model):
        from stream_sfm.kafka.sharing.state_folder import load_from_folder

        return load_from_folder(args.model)
    return load(args.model)


def _facts(model: "Model", top: int) -> dict[str, Any]:
    """All that is shown, in the form that `--json` prints."""
    from stream_sfm.model.strongest import strongest_patterns
    from stream_sfm.records.canonical import canonical

    patterns = {}
    for label, strongest in strongest_patterns(model, top).items():
        patterns[canonical(label)] = [
            {"text": text, "strength": value} for text, value in strongest
        ]
    return {
        "task": model.settings.task,
        "fields": dataclasses.asdict(model.fields),
        "input_layout": model.input_layout.stored(),
        "records_learned": model.records_learned,
        "classes": {canonical(label): count for label, count in model.class_counts.items()},
        "settings": dataclasses.asdict(model.settings) | {"beta": model.beta},
        "dictionary_size": model.dictionary_size,
        "restarts": model.restarts,
        "guard": model.guard_facts(),
        "suspect_classes": [canonical(label) for label in model.suspect_classes],
        "head_weights": model.head_weights(),
        "patterns": patterns,
    }


def _as_text(facts: dict[str, Any]) -> str:
    counts = ("records_learned", "dictionary_size", "restarts")
    settings = facts["settings"] | {"heads": ",".join(facts["settings"]["heads"])}
    for name in ("min_probability", "encoder", "encoder_digest"):
        if settings[name] in (None, ""):
            del settings[name]
    overview = [("task", settings.pop("task"))]
    overview += [(kind, ", ".join(names)) for kind, names in facts["fields"].items() if names]
    overview += _layout_rows(facts["input_layout"])
    overview += [(name.replace("_", " "), f"{facts[name]:,}") for name in counts]
    overview += [
        (name, "automatic" if value is None else value) for name, value in settings.items()
    ]
    heads = [(name, f"{weight:+.2f}") for name, weight in facts["head_weights"].items()]
    return "\n\n".join(
        [
            table(overview, left=2),
            _guard_table(facts["guard"], facts["suspect_classes"]),
            table([("head", "weight"), *heads]),
            _pattern_table(facts),
        ]
    )


def _layout_rows(layout: dict[str, Any]) -> list[tuple[str, str]]:
    """What the model remembers of its input, beside its fields."""
    rows = []
    for name, value in layout.items():
        shown = ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)
        if shown and name != "exact_names":
            rows.append((name.replace("_", " "), shown))
    return rows


def _guard_table(guard: dict[str, float], suspect_classes: list[str]) -> str:
    state = "suspects the latest labels" if guard["labels_held"] else "is calm"
    if guard["in_episode"]:
        serving = "a fresh model" if guard["serving_fresh_model"] else "the old model"
        state = f"is in an episode: the labels contradict what was learned, and {serving} predicts"
        if suspect_classes:
            names = " and ".join(f"{name!r:.60}" for name in suspect_classes)
            state += f".\nIt began mostly with the labels {names}"
    counts = ("labels_held", "labels_discarded", "episodes", "model_switches")
    rows = [(name.replace("_", " "), f"{guard[name]:,}") for name in counts]
    return f"The guard {state}.\n" + table([("suspicion", f"{guard['suspicion']:.0%}"), *rows])


def _pattern_table(facts: dict[str, Any]) -> str:
    from stream_sfm.tasks.registry import TASKS

    title = TASKS[facts["task"]].class_noun
    counts = facts["classes"]
    rows = [[title, "records", "strongest patterns"]]
    for name, patterns in facts["patterns"].items():
        count = f"{counts[name]:,}" if counts else ""
        quoted = [f'"{printable(pattern["text"], 30)}"' for pattern in patterns]
        rows.append([printable(name, 40), count, " ".join(quoted)])
    if not counts:
        rows = [[name, patterns] for name, _, patterns in rows]
    return table(rows, left=3)
