"""A consumer inside another program: prints an alert for each event that is surely not "ok".

STREAM_SFM_BROKERS=HOST:PORT python consumers/embedded.py
"""

import logging
import signal
import threading
from pathlib import Path
from typing import Any

import stream_sfm


def alert(prediction: dict[str, Any]) -> None:
    label = prediction["prediction"]
    if label not in (None, "ok") and prediction["proba"][label] > 0.9:
        print(f"event {prediction['id']!r}: {label!r}", flush=True)


def main() -> None:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("stream_sfm").setLevel(logging.INFO)
    logging.getLogger("kafka").setLevel(logging.CRITICAL)
    stop = threading.Event()
    for kind in (signal.SIGINT, signal.SIGTERM):
        signal.signal(kind, lambda *_: stop.set())
    model = stream_sfm.consume(Path(__file__).with_suffix(".toml"), stop=stop, on_output=alert)
    if model:
        model.save("events.sfm")


if __name__ == "__main__":
    main()
