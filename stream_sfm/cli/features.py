"""stream-sfm features: a row of random features for each record, written as it goes."""

import argparse
import copy
import json
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any, BinaryIO

from stream_sfm.cli.options.flags import add_option_arguments, given_options
from stream_sfm.cli.options.running import positive
from stream_sfm.cli.options.source import add_source_arguments, open_source
from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.maps.settings import FileFeatureSettings
from stream_sfm.support.atomic import atomic_write
from stream_sfm.support.terminal import printable

if TYPE_CHECKING:
    from stream_sfm.files.source import Source
    from stream_sfm.files.writers import ClassNumbers
    from stream_sfm.maps.pipeline import FeaturePipeline
    from stream_sfm.records.block import Block

logger = logging.getLogger(__name__)

_BLOCK_CELLS = 1 << 21  # of output, held at one time


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", metavar="FILE", nargs="*", help="read in order (default: standard input)"
    )
    parser.add_argument(
        "--output", metavar="OUT", required=True, help="ending in .npy, .npz (sparse) or .libsvm"
    )
    parser.add_argument("--index", metavar="OUT.jsonl", help="write each row's id and label here")
    parser.add_argument(
        "--classes", metavar="LIST", help=".libsvm: number these labels 0, 1, ... in this order"
    )
    parser.add_argument(
        "--unlabelled", action="store_true", help="read no labels (.libsvm lines get 0)"
    )
    parser.add_argument(
        "--tfidf-from", metavar="FILE", help="as --tfidf, with rarity in this (training) file"
    )
    parser.add_argument(
        "--threads", type=positive, metavar="N", help="with 1, writing does not run beside mapping"
    )
    add_option_arguments(parser, FileFeatureSettings, "features", typed=True)
    add_source_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from stream_sfm.files.writers import ClassNumbers, open_features
    from stream_sfm.maps.pipeline import FeaturePipeline
    from stream_sfm.replay.pipeline import BlockPipeline
    from stream_sfm.support.threads import available_cores

    libsvm = args.output.lower().endswith(".libsvm")
    _check_flags(args, libsvm)
    if args.tfidf_from:
        args.tfidf = True
    given = given_options(args, FileFeatureSettings)
    pipeline = FeaturePipeline(**{name: value for name, (value, _) in given.items()})
    numbers = ClassNumbers(args.classes and args.classes.split(",")) if libsvm else None
    need_labels = None if args.unlabelled else libsvm
    with ExitStack() as stack:
        writer = stack.enter_context(open_features(args.output, pipeline.dim))
        index = stack.enter_context(atomic_write(args.index)) if args.index else None
        if args.tfidf:
            _learn_frequencies(args, pipeline, need_labels)
        source = stack.enter_context(open_source(args, args.files, need_labels=need_labels))
        writing = stack.enter_context(BlockPipeline(args.threads or available_cores()))
        for block in source:
            for rows, features, labels in _mapped(source, block, pipeline, numbers):
                writing.submit(partial(writer.write, features, labels))
                if index:
                    _write_index(index, block, rows)
    if numbers:
        numbers.summarise()
    shape = f"{source.records:,} x {pipeline.dim:,}"
    logger.info("Wrote %s features to %s.", shape, printable(args.output))


def _check_flags(args: argparse.Namespace, libsvm: bool) -> None:
    if args.numbers or args.vectors:
        raise StreamSFMError("features are made of texts alone: leave out --numbers and --vectors")
    if args.classes is not None and not (libsvm and args.classes):
        raise StreamSFMError("--classes lists the labels of a .libsvm file, separated by commas")
    can_reread = bool(args.files) and all(map(_can_reread, args.files))
    if args.tfidf and not args.tfidf_from and not can_reread:
        raise StreamSFMError("--tfidf reads its input twice: give a file, or --tfidf-from FILE")
    taken = {os.path.realpath(path) for path in (*args.files, args.tfidf_from) if path}
    for flag in ("output", "index", "rejects"):
        if path := getattr(args, flag):
            if os.path.realpath(path) in taken:
                raise StreamSFMError(f"--{flag} {path} would overwrite another file of this run")
            taken.add(os.path.realpath(path))


def _can_reread(path: str) -> bool:
    """Whether it is no pipe. A missing file gets its own error later."""
    return path != "-" and (os.path.isfile(path) or not os.path.exists(path))


def _learn_frequencies(
    args: argparse.Namespace, pipeline: "FeaturePipeline", labels: bool | None
) -> None:
    """Read the files once beforehand, to learn how rare each pattern is."""
    from stream_sfm.embed.embeddings import MAX_LENGTH

    reading = copy.copy(args)
    reading.rejects = None
    del reading.from_offset  # so that the source is these files, even beside --topic
    paths = [args.tfidf_from] if args.tfidf_from else args.files
    with open_source(reading, paths, need_labels=labels) as source:
        for block in source:
            pipeline.learn([text for text in _texts(block) if len(text) <= MAX_LENGTH])


def _texts(block: "Block") -> Sequence[str]:
    return block.texts  # type: ignore[return-value]  # only a late label has no text


def _mapped(
    source: "Source", block: "Block", pipeline: "FeaturePipeline", numbers: "ClassNumbers | None"
) -> Iterator[tuple[range, Any, list[bytes]]]:
    """The block in parts that fit in memory. A part that fails is halved to find the bad row."""
    from stream_sfm.embed.embeddings import checked_string

    size = max(1, _BLOCK_CELLS // pipeline.dim)
    all_rows = range(len(block))
    waiting = [all_rows[start : start + size] for start in all_rows[::size]]
    while waiting:
        rows = waiting.pop(0)
        try:
            features = pipeline.features([checked_string(block.texts[row]) for row in rows])
            labels = [numbers.number(block.labels[row]) for row in rows] if numbers else []
        except RecordError as error:
            if len(rows) == 1:
                source.reject(block, rows[0], str(error))
            else:
                half = len(rows) // 2
                waiting = [rows[:half], rows[half:], *waiting]
        else:
            yield rows, features, labels


def _write_index(file: BinaryIO, block: "Block", rows: range) -> None:
    for row in rows:
        file.write(json.dumps({"id": block.ids[row], "label": block.labels[row]}).encode() + b"\n")
