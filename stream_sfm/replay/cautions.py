"""Reasons not to take a replay's figures at face value."""

from collections.abc import Iterator

from stream_sfm.evaluation.baselines import shuffled_switches
from stream_sfm.replay.run import Replay

_DUPLICATE_SHARE = 0.2
_SWITCH_SHARE = 0.1  # of the label switches that a shuffled log would have
_FEWEST_SWITCHES = 10  # expected; with fewer, long runs are no surprise
_DISORDER_SHARE = 0.1

_LATE_LABEL_TROUBLES = {
    "unmatched_labels": "labels whose id is not in the log",
    "repeated_labels": "labels ignored because their id already had one",
    "expired_records": "records that expired without a label (see --max-age and --max-waiting)",
    "expired_labels": "labels that expired without a record (see --max-age and --max-waiting)",
}


def cautions(replay: Replay, late_labels: dict[str, int], saving: bool) -> Iterator[str]:
    yield from _about_labels(replay, saving)
    if (share := replay.repeats.share) >= _DUPLICATE_SHARE:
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
            yield f"{meaning[0].upper()}{meaning[1:]}: {late_labels[counter]:,}."


def _about_labels(replay: Replay, saving: bool) -> Iterator[str]:
    evaluation = replay.contenders[0].evaluation
    if not evaluation.labelled:
        yield "No record has a label, so nothing was scored or learned."
    elif evaluation.counts.max() == evaluation.labelled:
        yield "All labels are of one class, so the scores say little."
    if not replay.labelling.reveal:
        if evaluation.unforeseen:
            yield f"Labels of classes that the model never learned: {evaluation.unforeseen:,}."
        return
    switches, expected = evaluation.previous_label.switches, shuffled_switches(evaluation.counts)
    is_grouped = switches < (evaluation.counts > 0).sum() and switches <= expected / 2
    if expected >= _FEWEST_SWITCHES and (is_grouped or switches <= _SWITCH_SHARE * expected):
        harm = ", and the saved model favours the classes that came last" if saving else ""
        yield (
            f"The log looks sorted by label: label changes number {switches:,}, against about "
            f"{expected:,.0f} in a random order. That flatters the result{harm}. Add --shuffle "
            "unless this is the order of the live stream."
        )
    if evaluation.unanswered > max(1, 0.05 * evaluation.labelled):
        yield (
            f"{evaluation.unanswered:,} records were predicted before any label was learned. They "
            "count in the log loss alone."
        )
