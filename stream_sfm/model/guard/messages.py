"""What the operator is told as an episode starts and ends."""

from collections.abc import Sequence

FALSE_ALARM = (
    "The model that was set aside is learning again. It was a false alarm, and no label was "
    "discarded."
)


def start(suspect_classes: Sequence[object], setting: str) -> str:
    """An episode has begun, under this value of the setting `guard`."""
    match [f"{name!r:.60}" for name in suspect_classes]:
        case [one, other]:
            which = f", mostly between the classes {one} and {other}"
        case [one]:
            which = f", mostly with the label {one}"
        case _:
            which = ""
    action = "a fresh one competes with it" if setting == "follow" else "they are discarded"
    return (
        f"The labels contradict what was learned{which}. The model is set aside, and {action} "
        "until they agree with it again."
    )


def end(discarded: int) -> str:
    """The labels have come back to the trusted model."""
    return (
        "The model that was set aside is learning again; "
        f"{discarded:,} labels that contradicted it were discarded."
    )


def switch(fresh_records: int) -> str:
    """The change has lasted."""
    return (
        f"The labels have contradicted the old model for {fresh_records:,} records. The "
        "fresh one takes its place for good."
    )
