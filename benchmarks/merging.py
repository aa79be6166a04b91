"""Workers that share a model, simulated in one process: merge rules, intervals and group sizes.

The workers learn the first 80% of a stream, dealt out in turn. The figure is the shared model's
log loss on the rest, over that of one learner.
"""

import functools
from collections.abc import Callable

from benchmarks.accuracy import numbered_stream, predictions
from benchmarks.tables import print_table, run_sections
from stream_sfm.learn.beta import SAMPLE
from stream_sfm.learn.merging import Rule, absorb, damped, difference, merge_models
from stream_sfm.learn.model import Model
from stream_sfm.learn.settings import Settings

STREAMS = ("smiles_hiv", "reviews_music", "banking77")

Schedule = Callable[[int], int]  # from the records shared so far to a worker's next interval


def growing(shared_records: int) -> int:
    """The consumer's own schedule."""
    return max(128, shared_records // 16)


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
    schedule: Schedule = growing,
    rule: Rule = damped,
) -> Model:
    """The worst case for staleness: all workers start each interval from the same model."""
    texts, labels = training(name)
    shared, done = Model(), SAMPLE
    shared.run(texts[:done], labels[:done])
    while done < len(texts):
        base, end = shared.copy(), done + workers * schedule(done)
        for worker in range(workers):
            local, rows = base.copy(), slice(done + worker, end, workers)
            local.run(texts[rows], labels[rows])
            absorb(shared, difference(local, base), rule)
        done = end
    return shared


def compare(title: str, ways: dict[str, Callable[[str], Model]]) -> None:
    rows = (
        [way, *(f"{held_out_loss(name, make(name)) / one_learner(name):.3f}" for name in STREAMS)]
        for way, make in ways.items()
    )
    print_table([title, *STREAMS], rows)


def rules() -> None:
    compare(
        "four workers",
        {
            "averaging changes": lambda name: sharing(name, rule=lambda w, d, _: w + d / 4),
            "summing changes": lambda name: sharing(name, rule=lambda w, d, _: w + d),
            "weighting changes by evidence (the default)": sharing,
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
