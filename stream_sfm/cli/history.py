"""`stream-sfm history`: list the older models that a group keeps."""

import argparse
import json
from datetime import datetime
from typing import TYPE_CHECKING, Any

from stream_sfm.cli.options.group import add_group_arguments, given_group
from stream_sfm.errors import StreamSFMError
from stream_sfm.support.terminal import table

if TYPE_CHECKING:
    from stream_sfm.kafka.sharing.history import KeptModel


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON list")
    parser.add_argument(
        "--save", nargs=2, metavar=("ID", "OUT"), help="write a kept model to a model file"
    )
    add_group_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from stream_sfm.kafka.sharing.history import open_history
    from stream_sfm.model.storage import model_file

    config = given_group(args)
    if args.save and not args.save[0].isdecimal():
        raise StreamSFMError(f"--save needs a model's id and then a file, not {args.save[0]!r}")
    with open_history(config) as history:
        if args.save:
            model_file.save(history.load(int(args.save[0])), args.save[1])
            return
        rows = [_facts(kept) for kept in history.models()]
    if args.json:
        print(json.dumps(rows))
    else:
        print(_as_text(rows) if rows else f"No model of {config.model_topic} has been kept yet.")


def _facts(kept: "KeptModel") -> dict[str, Any]:
    return {
        "id": kept.id,
        "time": datetime.fromtimestamp(kept.time).astimezone().isoformat(timespec="seconds"),
        "reason": kept.reason,
        "records_learned": kept.records_learned,
        "recent_loss": kept.recent_loss,
        "can_relearn": bool(kept.progress_id),
    }


def _as_text(rows: list[dict[str, Any]]) -> str:
    lines = [[name.replace("_", " ") for name in rows[0]]]
    for row in rows:
        loss = "-" if row["recent_loss"] is None else f"{row['recent_loss']:.3f}"
        records = f"{row['records_learned']:,}"
        can_relearn = "yes" if row["can_relearn"] else "no"
        lines.append([row["id"], row["time"], row["reason"], records, loss, can_relearn])
    return table(lines, left=3)
