"""stream-sfm consume: predict and learn from a topic, until stopped."""

import argparse
import gc
import json
import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

from stream_sfm.cli.options.flags import add_option_arguments, given_options
from stream_sfm.cli.options.kafka import add_connection_arguments
from stream_sfm.cli.options.model import add_model_arguments
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.config import OWNERS, Config, load_config
from stream_sfm.maps.settings import FeatureSettings
from stream_sfm.records.settings import FormatSettings
from stream_sfm.support.terminal import printable
from stream_sfm.support.threads import quick_switching

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        metavar="FILE.toml",
        help="settings, named as the flags are but with _ for -; variables such as "
        "STREAM_SFM_OUTPUT_TOPIC override the file, and flags override both",
    )
    add_option_arguments(parser, Config, "consumer")
    add_option_arguments(parser, FormatSettings, "schemas, envelopes and the output")
    add_connection_arguments(parser)
    add_model_arguments(parser)
    add_option_arguments(parser, FeatureSettings, "the role features (also --dim, --beta, --seed)")


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config, given_options(args, *OWNERS))
    for handler in logging.getLogger("stream_sfm").handlers:
        handler.setFormatter(_LogFormatter(as_json=config.log_format == "json"))
    with _stop_on_signal() as stop, _rare_collection(), quick_switching():
        from stream_sfm.kafka.consumer import service

        try:
            service.run(config, stop)
        except (StreamSFMError, OSError) as error:
            if config.log_format != "json":
                raise
            logger.error("%s", error)
            return 1
    return 0


class _LogFormatter(logging.Formatter):
    """Writes a log line with its time and level, as text or as JSON."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created).astimezone().isoformat(timespec="seconds")
        level = record.levelname.lower()
        message = record.getMessage()
        if self._as_json:
            return json.dumps({"time": when, "level": level, "message": message})
        return f"{when} {level}: {printable(message)}"


@contextmanager
def _rare_collection() -> Iterator[None]:
    """Collect garbage seldom: each batch makes many objects, and none of them in cycles."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def _stop_on_signal() -> Iterator[threading.Event]:
    """An event that the first SIGTERM or Ctrl-C sets. A second acts at once, and loses nothing."""
    stop = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    before = {kind: signal.getsignal(kind) for kind in (signal.SIGTERM, signal.SIGINT) if is_main}

    def restore() -> None:
        for kind, handler in before.items():
            signal.signal(kind, handler)

    def finish(*_: object) -> None:
        restore()
        # The interrupted thread may hold the event's lock.
        threading.Thread(target=stop.set).start()

    for kind in before:
        signal.signal(kind, finish)
    try:
        yield stop
    finally:
        restore()
