"""`stream-sfm serve`: predictions and explanations over HTTP."""

import argparse
import logging
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

from stream_sfm.cli.options.group import add_group_arguments
from stream_sfm.cli.options.model import add_min_probability_argument
from stream_sfm.cli.options.running import positive
from stream_sfm.cli.options.server import add_server_arguments, given_group_instead, given_server
from stream_sfm.support.repeats import summing_up_repeats

if TYPE_CHECKING:
    from stream_sfm.web.serving.models import ServedModel

logger = logging.getLogger(__name__)

DEFAULT_PORT = 8750


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", metavar="MODEL", help="a model file, which is read again when replaced")
    add("--top", type=positive, metavar="N", help="write only the N likeliest classes in proba")
    add_min_probability_argument(parser)
    add_server_arguments(parser)
    add_group_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from stream_sfm.web import server
    from stream_sfm.web.serving.site import serving_site

    with summing_up_repeats(), ExitStack() as stack:
        listener = stack.enter_context(server.listen(given_server(args), DEFAULT_PORT))
        served = _served_model(args, stack)
        stack.enter_context(served.refresher.running())
        print(f"Serving on {listener.url}", flush=True)
        server.run(server.application(serving_site(served), listener.token), listener)


def _served_model(args: argparse.Namespace, stack: ExitStack) -> "ServedModel":
    from stream_sfm.web.serving.models import ModelFileWatch, ServedModel

    config = given_group_instead(args, args.file, "MODEL")
    if config is None:
        watch = ModelFileWatch(args.file)
        served = ServedModel(watch.newer, _changes(args.min_probability), args.top)
        served.refresh()
        return served
    from stream_sfm.web.group_model import GroupModel

    group = stack.enter_context(closing(GroupModel(config)))
    changes = _changes(config.settings.get("min_probability"))
    served = ServedModel(group.newer_model, changes, config.top)
    served.refresh()
    if served.answerer is None:
        logger.warning("Waiting for a model on %s.", group.name)
    return served


def _changes(min_probability: float | None) -> dict[str, float]:
    """The settings in which the answers differ from the model's own."""
    return {} if min_probability is None else {"min_probability": min_probability}
