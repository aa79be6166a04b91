"""`stream-sfm label`: label a file or a topic in the browser, with the model choosing records."""

import argparse
import logging
import os
import sys
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stream_sfm.cli.options.flags import add_option_arguments
from stream_sfm.cli.options.group import add_group_arguments
from stream_sfm.cli.options.model import add_model_arguments, given_settings
from stream_sfm.cli.options.server import add_server_arguments, given_group_instead, given_server
from stream_sfm.cli.options.source import (
    add_source_arguments,
    given_shape,
    open_source,
    remember_input,
)
from stream_sfm.errors import StreamSFMError
from stream_sfm.records.settings import FormatSettings
from stream_sfm.support.repeats import summing_up_repeats
from stream_sfm.support.threads import quick_switching

if TYPE_CHECKING:
    from stream_sfm.kafka.config import Config
    from stream_sfm.model.model import Model
    from stream_sfm.records.shape import Shape
    from stream_sfm.web.labelling.session import Session
    from stream_sfm.web.labelling.session_thread import SessionThread
    from stream_sfm.web.server import Listener

logger = logging.getLogger(__name__)

DEFAULT_PORT = 8751


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="files or folders; - is standard input")
    add(
        "--labels",
        dest="labels_file",
        metavar="FILE.csv",
        help="where the answers are kept (default: NAME.labels.csv in the working folder)",
    )
    add("--save", metavar="MODEL", help="keep the model in this file")
    add("--classes", metavar="A,B,...", help="classes or tags to offer from the start")
    add("--unlabelled", action="store_true", help="take no column of the file for its labels")
    add("--no-browser", action="store_true", help="only print the page's address")
    add_server_arguments(parser)
    add_source_arguments(parser, topic=False)
    add_model_arguments(parser)
    add_group_arguments(parser)
    add("--label-topic", metavar="TOPIC", help="the group's topic of late labels, if it has one")
    add_option_arguments(parser, FormatSettings, "a topic's schemas and envelope")


def run(args: argparse.Namespace) -> None:
    from stream_sfm.web.server import listen

    config = given_group_instead(args, args.files, "FILE")
    settings = given_server(args)
    with listen(settings, DEFAULT_PORT) as listener, quick_switching(), summing_up_repeats():
        if config is None:
            _label_files(args, listener)
        else:
            _label_topic(args, config, listener)


def _label_files(args: argparse.Namespace, listener: "Listener") -> None:
    from stream_sfm.files.opening import stem_and_ending
    from stream_sfm.web.labelling.file_session import FileSession, fill_pool
    from stream_sfm.web.labelling.pool import Pool
    from stream_sfm.web.labelling.session_thread import SessionThread

    stem, _ = stem_and_ending(os.path.abspath(args.files[0]))
    labels_path = args.labels_file or f"{'input' if stem == '-' else stem}.labels.csv"
    _check_files(args, labels_path)
    shape = given_shape(args)
    model = _new_model(given_settings(args), shape)
    need_labels = None if args.unlabelled else False
    with closing(Pool(model.fields)) as pool:
        with open_source(args, args.files, need_labels=need_labels, shape=shape) as source:
            fill_pool(pool, source, model)
        if not pool.count_unlabelled():
            cause = "every record has a label; if those are no labels, add --unlabelled"
            cause = cause if source.records else "there are no records"
            raise StreamSFMError(f"{', '.join(args.files)}: {cause}")
        remember_input(model, source)
        title = ", ".join(Path(name).name for name in args.files)
        session = FileSession(title, pool, model, _classes(args), labels_path, args.save)
        thread = SessionThread(session.use_idle_time)
        with thread.running():
            _serve(args, session, thread, listener)
        logger.info("The answers are in %s.", labels_path)
        if session.needs_saving:
            session.save()


def _check_files(args: argparse.Namespace, labels_path: str) -> None:
    if args.weight:
        raise StreamSFMError("--weight has no meaning for label: every answer counts the same")
    taken = {Path(name).resolve() for name in [*args.files, args.rejects] if name}
    for flag, name in (("--labels", labels_path), ("--save", args.save)):
        if name is None:
            continue
        path = Path(name).resolve()
        if not taken.isdisjoint([path, *path.parents]):
            raise StreamSFMError(f"{flag} {name}: the command already uses that file or its folder")
        if path.is_dir() or not path.parent.is_dir():
            raise StreamSFMError(f"{flag} {name}: name a file in a folder that exists")
        taken.add(path)


def _label_topic(args: argparse.Namespace, config: "Config", listener: "Listener") -> None:
    from stream_sfm.web.group_model import GroupModel
    from stream_sfm.web.labelling.pool import Pool
    from stream_sfm.web.labelling.session_thread import SessionThread
    from stream_sfm.web.labelling.topic_session import TopicSession

    if args.labels_file or args.save:
        raise StreamSFMError("--labels and --save are for a file: on a topic the group keeps both")
    with ExitStack() as stack:
        group = stack.enter_context(closing(GroupModel(config)))
        model = group.newer_model()
        if model is None:
            logger.warning("There is no model on %s yet; is the group running?", group.name)
        model = _new_model(config.settings, config.shape) if model is None else _usable(model)
        pool = stack.enter_context(closing(Pool(model.fields)))
        session = TopicSession(config, pool, model, _classes(args))
        thread = SessionThread(session.use_idle_time)
        stack.enter_context(thread.running())
        stack.enter_context(session.following(group, thread))
        _serve(args, session, thread, listener)


def _new_model(settings: Mapping[str, Any], shape: "Shape") -> "Model":
    from stream_sfm.model.model import Model
    from stream_sfm.model.settings import Settings

    return _usable(Model(Settings(**settings), None if shape.fields.plain else shape.fields))


def _usable(model: "Model") -> "Model":
    """The model, checked and compiled, before any records are read."""
    from stream_sfm.web.labelling.answers import kind_for
    from stream_sfm.web.labelling.session import check_field_names

    kind_for(model.settings.task)
    check_field_names(model.fields)
    model.warm_up()
    return model


def _classes(args: argparse.Namespace) -> list[str]:
    return str(args.classes).split(",") if args.classes else []


def _serve(
    args: argparse.Namespace, session: "Session", thread: "SessionThread", listener: "Listener"
) -> None:
    from stream_sfm.web import server
    from stream_sfm.web.labelling.site import labelling_site

    app = server.application(labelling_site(session, thread), listener.token)
    print(f"Label at {listener.url} and stop with Ctrl-C.", flush=True)
    if not args.no_browser and _has_screen():
        import threading
        import webbrowser

        # Some browsers return only when they are closed.
        threading.Thread(target=webbrowser.open, args=[listener.url], daemon=True).start()
    server.run(app, listener)


def _has_screen() -> bool:
    """Without one, Python would start a text browser in this terminal."""
    has_display = bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    return sys.stdout.isatty() and (has_display or sys.platform in ("darwin", "win32"))
