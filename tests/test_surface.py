"""Pins every public name. What surface.txt lists may be added to, but never taken away."""

import contextlib
import dataclasses
import functools
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import stream_sfm
import stream_sfm.sklearn
from stream_sfm.cli.main import build_parser, main
from stream_sfm.kafka import config
from stream_sfm.kafka.consumer import metrics_server, monitor, sink, start_offsets
from stream_sfm.kafka.roles import features
from stream_sfm.model.explain import Explanation, Part
from stream_sfm.model.settings import HEADS
from stream_sfm.support import options
from stream_sfm.support.synthetic import log_stream
from stream_sfm.web import server
from stream_sfm.web.labelling import site as labelling_site
from stream_sfm.web.serving import site as serving_site
from stream_sfm.web.settings import ServerSettings

PINNED = Path(__file__).with_name("surface.txt")


def signature(function):
    found = inspect.signature(function)
    bare = [one.replace(annotation=one.empty) for one in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def python_names(module):
    for name in module.__all__:
        thing, path = getattr(module, name), f"{module.__name__}.{name}"
        if thing is stream_sfm.StreamSFMError:
            yield f"{path} is a {thing.__base__.__name__}"
            continue
        yield path + signature(thing)
        for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
            function = getattr(value, "fget", value)
            if member[0] != "_" and getattr(function, "__module__", "").startswith("stream_sfm"):
                yield f"{path}.{member}{signature(value) if callable(value) else ''}"


def flags():
    (commands,) = (action for action in build_parser()._actions if action.dest == "command")
    for command, parser in commands.choices.items():
        for action in parser._actions[1:]:
            for name in action.option_strings or [f"{action.metavar or action.dest}"]:
                yield from (f"{command} {name} {one}".strip() for one in action.choices or [""])


def printed(*words):
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())) as output:
        assert main(list(map(str, words))) == 0
    return json.loads(output.buffer.getvalue().splitlines()[0])


def keys(value, path):
    for key, inner in value.items() if isinstance(value, dict) else ():
        name = "CLASS" if key in ("True", "False") else key
        yield f"{path} {name}"
        yield from keys(inner, f"{path} {name}")


def output_fields():
    with tempfile.TemporaryDirectory() as folder:
        log, model = Path(folder, "log.tsv"), Path(folder, "m.sfm")
        rows = (f"{y == 'ok'}\t{text}\n" for text, y in zip(*log_stream(200), strict=True))
        log.write_text("label\ttext\n" + "".join(rows))
        yield from keys(printed("replay", log, "--json", "--save", model), "replay")
        yield from keys(printed("inspect", model, "--json"), "inspect")
        yield from keys(printed("predict", model, log), "prediction")


def literals(module, pattern):
    """Names that stand only in the code that writes them."""
    return re.findall(pattern, inspect.getsource(module))


@functools.cache
def surface():
    groups = {
        "python": [*python_names(stream_sfm), *python_names(stream_sfm.sklearn)],
        "field": [
            f"{c.__name__}.{f.name}" for c in (Explanation, Part) for f in dataclasses.fields(c)
        ],
        "head": HEADS,
        "flag": flags(),
        "json": output_fields(),
        "config": options.option_names(*config.OWNERS),
        "features": literals(features, r'"(\w+)": '),
        "dead-letter": literals(sink, r'"(\w+)": (?:reason|origin)')
        + literals(sink, r'"stream-sfm\.(\w+)"'),
        "output-header": literals(start_offsets, r'"(stream-sfm\.\w+)"'),
        "metric": [*monitor.METRICS, *literals(monitor, r'\{_PREFIX\}(\w+)"')],
        "route": literals(metrics_server, r'path == "(.*?)"'),
        "web-route": [
            route
            for module in (server, labelling_site, serving_site)
            for route in literals(module, r'Route\("(.*?)"')
        ],
        "web-metric": server.METRICS,
        "web-setting": options.option_names(ServerSettings),
    }
    return sorted({f"{group}: {line}" for group, lines in groups.items() for line in lines})


def still_holds(pinned, now):
    """A signature may gain parameters at its end, if they have defaults."""
    start = pinned.removesuffix(")")
    gained = re.compile(r"((, )?(\*|\w+=(\(.*?\)|[^,]*)))+\)")
    return pinned in now or any(
        line.startswith(start) and gained.fullmatch(line, len(start)) for line in now
    )


def test_all_that_is_public_is_pinned():
    assert sorted(set(surface()) - set(PINNED.read_text().splitlines())) == []


def test_all_that_is_pinned_is_still_there():
    now = surface()
    assert [line for line in PINNED.read_text().splitlines() if not still_holds(line, now)] == []
