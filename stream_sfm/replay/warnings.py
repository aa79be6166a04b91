"""Reasons not to take a replay's figures at face value."""

from collections.abc import Iterator

from stream_sfm.records.canonical import canonical
from stream_sfm.replay.run import Replay

_DUPLICATE_SHARE = 0.2
_DISORDER_SHARE = 0.1

_LATE_LABEL_TROUBLES = {
    "unmatched_labels": "Labels whose id is not in the log",
    "repeated_labels": "Labels ignored because their id already had one",
    "expired_records": "Records that expired without a label (see --max-age and --max-waiting)",
    "expired_labels": "Labels that expired without a record (see --max-age and --max-waiting)",
}


def find_warnings(replay: Replay, late_labels: dict[str, int], saving: bool) -> Iterator[str]:
    """A sentence or two for each reason. `saving` is whether the model is to be saved."""
    evaluation = replay.main_run.evaluation
    if evaluation.labelled:
        yield from evaluation.warnings(bool(replay.labelling.reveal), saving)
    else:
        yield "No record has a label, so nothing was scored or learned."
    if replay.labelling.reveal:
        yield from _about_the_guard(replay, saving)
    yield from replay.leaks.warnings()
    share = replay.repeats.share
    if share >= _DUPLICATE_SHARE:
        yield (
            f"{share:.0%} of the texts are duplicates of earlier ones. That flatters the result, "
            "unless the live stream repeats itself as much."
        )
    delay = replay.labelling.delay
    if delay and delay.steps_back > _DISORDER_SHARE * replay.records:
        yield (
            f"The log is not in time order: {delay.steps_back:,} records are older than the one "
            "before. Sort it, or the labels are not delayed as asked."
        )
    if delay and delay.early_labels > _DISORDER_SHARE * replay.records:
        yield (
            f"{delay.early_labels:,} labels are older than their records, and were learned at "
            "once. Do the two files write their times in the same unit and zone?"
        )
    for counter, meaning in _LATE_LABEL_TROUBLES.items():
        if late_labels.get(counter):
            yield f"{meaning}: {late_labels[counter]:,}."


def _about_the_guard(replay: Replay, saving: bool) -> Iterator[str]:
    facts = replay.guard_facts()
    if facts["model_switches"]:
        yield (
            "Labels kept contradicting the model, and a fresh one took its place. If they were "
            "wrong, --guard resist keeps the old model."
        )
    elif facts["labels_discarded"] and not facts["in_episode"]:
        yield (
            f"A run of labels contradicted the model, and {facts['labels_discarded']:,} were "
            "discarded. They still count in the scores."
        )
    if facts["in_episode"]:
        warning = (
            "The log ends in an episode of labels that contradict the model, which has not "
            "learned them."
        )
        if saving:
            warning += (
                " The model is saved in the midst of this episode, and goes on with it when loaded."
            )
        yield warning
    suspects = [f"{canonical(label)!r:.60}" for label in replay.model.suspect_classes]
    if suspects and (facts["in_episode"] or facts["labels_discarded"] or facts["model_switches"]):
        yield f"The latest episode began mostly with the labels {' and '.join(suspects)}."
