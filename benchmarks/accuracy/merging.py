"""Workers that share a model, simulated in one process: merge rules, intervals and group sizes.

The workers learn the first 80% of a stream, dealt out in turn. The figure is the shared model's
log loss on the rest, over that of one learner.
"""

import functools
from collections.abc import Callable

from benchmarks.accuracy.streams import numbered_stream, predictions
from benchmarks.tables import print_table, run_sections
from stream_sfm.kafka.roles.schedule import labels_between_exchanges
from stream_sfm.model.beta import SAMPLE
from stream_sfm.model.dictionary.transfer import MergeFactors
from stream_sfm.model.merging.absorb import LEAST_BLEND_SHARE, Rule, averaged, averaged_by_overlap
from stream_sfm.model.merging.merge import changes_since, merge_models, take_in
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings

STREAMS = ("smiles_hiv", "reviews_music", "banking77")

Schedule = Callable[[int], float]  # from the records shared so far to a worker's next interval


def held_out_loss(name: str, model: Model) -> float:
    texts, truth = numbered_stream(name)
    cut = len(texts) * 4 // 5
    return predictions(model, texts[cut:], truth[cut:], learn=False).log_loss


def training(name: str) -> tuple[list[str], list[int]]:
    texts, truth = numbered_stream(name)
    cut = len(texts) * 4 // 5
    return texts[:cut], truth[:cut].tolist()


def alone(name: str, workers: int, worker: int = 0, beta: float | None = None) -> Model:
    texts, labels = training(name)
    model = Model(Settings(beta=beta))
    model.run(texts[worker::workers], labels[worker::workers])
    return model


@functools.cache
def one_learner(name: str) -> float:
    return held_out_loss(name, alone(name, 1))


def merged_once(name: str, workers: int) -> Model:
    first = alone(name, workers)
    models = [first, *(alone(name, workers, i, first.beta) for i in range(1, workers))]
    return merge_models(models, [name] * workers)


def sharing(
    name: str,
    workers: int = 4,
    schedule: Schedule = labels_between_exchanges,
    rule: Rule = averaged_by_overlap,
    lock_step: bool = False,
) -> Model:
    """Workers take turns. Each goes on from the shared model as it stood after its last turn.

    In `lock_step` they all go on from the same one, at the end of each round.
    """
    texts, labels = training(name)
    shared, done = Model(), SAMPLE
    shared.run(texts[:done], labels[:done])
    bases = [shared.copy()] * workers
    while done < len(texts):
        end = int(min(done + workers * schedule(done), len(texts)))
        for worker, base in enumerate(bases):
            local, rows = base.copy(), slice(done + worker, end, workers)
            local.run(texts[rows], labels[rows])
            take_in(shared, changes_since(local, base), rule, LEAST_BLEND_SHARE)
            if end < len(texts) and not lock_step:
                bases[worker] = shared.copy()
        if lock_step:
            bases = [shared.copy()] * workers
        done = end
    return shared


def compare(title: str, ways: dict[str, Callable[[str], Model]]) -> None:
    rows = (
        [way, *(f"{held_out_loss(name, make(name)) / one_learner(name):.3f}" for name in STREAMS)]
        for way, make in ways.items()
    )
    print_table([title, *STREAMS], rows)


def fixed(keep: float) -> Rule:
    return lambda share, _: MergeFactors(0 * share + keep, 0 * share)


def rules() -> None:
    compare(
        "four workers",
        {
            "averaging changes": lambda name: sharing(name, rule=fixed(1 / 4)),
            "summing changes": lambda name: sharing(name, rule=fixed(1)),
            "weighting by evidence": lambda name: sharing(name, rule=averaged),
            "the same, keeping more with many classes (the default)": sharing,
            "the default, in lock step": lambda name: sharing(name, lock_step=True),
            "one `merge` at the end": lambda name: merged_once(name, 4),
            "a worker alone on its quarter": lambda name: alone(name, 4),
        },
    )


def intervals() -> None:
    schedules: dict[str, Schedule] = {
        "128": lambda _: 128,
        "512": lambda _: 512,
        "2,048": lambda _: 2048,
    }
    ways = {title: functools.partial(sharing, schedule=one) for title, one in schedules.items()}
    compare("records a worker between exchanges", {**ways, "growing (the default)": sharing})


def groups() -> None:
    compare("workers", {str(n): functools.partial(sharing, workers=n) for n in (4, 16, 64)})


if __name__ == "__main__":
    run_sections(__doc__, {"rules": rules, "intervals": intervals, "groups": groups})
