"""Runs the manual's examples, and compares or rewrites the output that they show.

    python -m tests.manual [PAGE...]     # rewrites the output on those pages, or on all

A page runs in a new folder that holds a synthetic log.tsv, docs/, and the public sets as data/.
First come its `pycon` blocks, as doctests, and then each `$` line of its `console` blocks. A
command that shows no output need only succeed. Shown output is either standard output alone or all
that a terminal would show, and `...` in it stands for anything.

`label` is given a synthetic log's true labels and then stopped. `serve` runs until the page ends.
"""

import difflib
import doctest
import io
import logging
import os
import re
import shlex
import subprocess
import sys
import tempfile
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from unittest.mock import patch

from benchmarks.data import DATA
from benchmarks.servers import Client
from stream_sfm.cli import label, serve
from stream_sfm.cli.main import main
from stream_sfm.support.synthetic import log_stream

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
ELLIPSIS = "..."
FIGURE = r"-?\d+\.\d+"
# The last digits of a score may differ between processors.
TOLERANCE = Decimal("0.01")
TIMES = re.compile(r" in [\d,.]+ ?(ms|s|min)\b.*")
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ |\0).*\n)*)", re.MULTILINE)
SERVER_PORTS = {"label": label.DEFAULT_PORT, "serve": serve.DEFAULT_PORT}
ANSWERS = 150  # that `label` is given


def pattern_of(shown):
    """A regex with a group for each decimal figure in `shown`. White space counts for nothing."""
    pieces = []
    for piece in re.split(rf"({FIGURE}|\.\.\.)", shown):
        if piece == ELLIPSIS:
            pieces.append(".*?")
        elif re.fullmatch(FIGURE, piece):
            pieces.append(rf"(?<![\d])({FIGURE})")
        else:
            pieces += map(re.escape, "".join(piece.split()))
    return re.compile(r"\s*" + r"\s*".join(pieces) + r"\s*", re.DOTALL)


def is_near(shown, found):
    """Within 1%, or within one in the last digit that is shown."""
    shown, found = Decimal(shown), Decimal(found)
    last_digit = Decimal(1).scaleb(shown.as_tuple().exponent)
    return abs(shown - found) <= max(last_digit, TOLERANCE * abs(shown))


def agrees(shown, output):
    """Whether `shown` is the output, times aside, with decimal figures that are near."""
    shown, output = (TIMES.sub(f" in {ELLIPSIS}", text) for text in (shown, output))
    match = pattern_of(shown).fullmatch(output)
    return bool(match) and all(map(is_near, re.findall(FIGURE, shown), match.groups()))


def likeness(shown_lines, lines):
    texts = (re.sub(r"[\d\s]+", " ", "".join(some)) for some in (shown_lines, lines))
    return difflib.SequenceMatcher(None, *texts, autojunk=False).ratio()


def abridged(output, shown):
    """The output, leaving out what `shown` leaves out."""
    lines = TIMES.sub(f" in {ELLIPSIS}", output).splitlines(keepends=True)
    stretches = [part.splitlines(keepends=True) for part in re.split(r"(?m)^\.\.\.\n", shown)]
    if len(stretches) > 1:
        first, *middle, last = stretches
        kept = [*lines[: len(first)], f"{ELLIPSIS}\n"]
        for stretch in middle:
            windows = [lines[start : start + len(stretch)] for start in range(len(lines))]
            kept += [*max(windows, key=lambda window: likeness(stretch, window)), f"{ELLIPSIS}\n"]
        lines = kept + lines[len(lines) - len(last) :]
    cut_lines = [line for line in shown.splitlines(keepends=True) if ELLIPSIS in line.strip()[1:]]
    return "".join(cut_alike(line, cut_lines) for line in lines)


def cut_alike(line, cut_lines):
    """The line with the ellipses of a shown line that it fits, and its own figures in that."""
    for shown in cut_lines:
        match = pattern_of(shown).fullmatch(line)
        if match:
            figures = iter(match.groups())
            return re.sub(FIGURE, lambda old, new=figures: as_long(next(new), old[0]), shown)
    return line


def as_long(figure, model):
    return figure[: figure.index(".") + len(model) - model.index(".")]


@dataclass
class Example:
    """An example that has run, and the output that its page shows for it."""

    source: str
    first_line: int  # of the shown output, counting from 0
    shown: str
    output: str
    is_right: bool


def only_blocks(page, language):
    """The page with a NUL in place of each line that is not in a block of this language."""
    lines, is_inside = [], False
    for line in page.read_text().splitlines():
        is_fence = line.startswith("```")
        lines.append(line if is_inside and not is_fence else "\0")
        if is_fence:
            is_inside = line == f"```{language}"
    return "\n".join(lines) + "\n"


def has_examples(page):
    return bool(re.search(r"^```(pycon|console)$", page.read_text(), re.MULTILINE))


class Recorder(doctest.DocTestRunner):
    """Keeps each doctest's output. A tutorial shows real scores, which need only be near."""

    def __init__(self, is_tutorial):
        super().__init__(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
        self.is_tutorial = is_tutorial
        self.examples = []

    def report_failure(self, out, test, example, got):
        assert example.exc_msg is None, f"{example.source}raised another error:\n{got}"
        got = re.sub(r"(?m)^[ \t]*\n", "<BLANKLINE>\n", got)
        first_line = example.lineno + example.source.count("\n")
        is_right = self.is_tutorial and agrees(example.want, got)
        self.examples.append(Example(example.source, first_line, example.want, got, is_right))

    def report_unexpected_exception(self, out, test, example, exc_info):
        raise AssertionError(f"{test.name}, line {example.lineno + 1}") from exc_info[1]


def run_python(page):
    """The page's doctests whose output is not exactly what is shown."""
    source = only_blocks(page, "pycon").replace("\0", "")
    recorder = Recorder(page.parent.name == "tutorials")
    recorder.run(doctest.DocTestParser().get_doctest(source, {}, page.name, str(page), 0))
    return recorder.examples


class Stream(io.BytesIO):
    """Standard output or error. What it is given also goes to the terminal that they share."""

    def __init__(self, terminal):
        super().__init__()
        self.terminal = terminal

    def write(self, data):
        self.terminal.write(data)
        return super().write(data)


def run_command(line):
    """The command's standard output, and all that a terminal would show. It must succeed."""
    words = shlex.split(line, comments=True)
    if words[0] != "stream-sfm" or set("|<>") & set(line):
        run = subprocess.run(["bash", "-eo", "pipefail", "-c", line], capture_output=True)
        assert run.returncode == 0, f"{line}\n{run.stderr.decode()}"
        return run.stdout.decode(), (run.stderr + run.stdout).decode()

    terminal = io.BytesIO()
    out, err = (io.TextIOWrapper(Stream(terminal), "utf-8", write_through=True) for _ in "12")
    with redirect_stdout(out), redirect_stderr(err):
        status = main(words[1:])  # in this process, to save its start-up
    logging.getLogger("stream_sfm").handlers = []
    assert status == 0, f"{line}\n{terminal.getvalue().decode()}"
    return out.buffer.getvalue().decode(), terminal.getvalue().decode()


class Shell(ExitStack):
    """Runs a page's commands. Its servers take free ports in place of those that the page shows."""

    def __init__(self):
        super().__init__()
        self.addresses = {}

    def run(self, line):
        """What `run_command` gives, also for a server."""
        program, *words = shlex.split(line.removesuffix("&"), comments=True)
        if program == "stream-sfm" and words[0] in SERVER_PORTS:
            return [self.start_server(words)]
        for shown, real in self.addresses.items():
            line = line.replace(shown, real)
        return run_command(line)

    def start_server(self, words):
        """The line in which the server gives its address."""
        command = [sys.executable, "-m", "stream_sfm", *words, "--port", "0"]
        process = self.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        self.callback(process.terminate)
        greeting = process.stdout.readline()
        address = re.search(r"127\.0\.0\.1:(\d+)", greeting)
        assert address, f"{words} did not start"
        shown = f"127.0.0.1:{SERVER_PORTS[words[0]]}"
        self.addresses[shown] = address[0]
        if words[0] == "label":
            give_true_labels(Client(int(address[1])))
            process.terminate()
            assert process.wait(60) == 0
        return greeting.replace(address[0], shown)


def give_true_labels(page):
    labels = dict(zip(*log_stream(20_000), strict=True))
    for _ in range(ANSWERS):
        (offer,) = page("/api/next")
        page("/api/labels", [{"id": offer["id"], "label": labels[offer["text"]]}])


def run_commands(page, shell):
    """The page's commands that show output. The others are run too."""
    source = only_blocks(page, "console")
    examples = []
    for match in COMMAND.finditer(source):
        line, shown = match[1].replace("\\\n", ""), match[2]
        outputs = shell.run(line)
        if shown.strip():
            fitting = [output for output in outputs if agrees(shown, output)]
            output = max(fitting or outputs, key=lambda one: likeness(shown, abridged(one, shown)))
            first_line = source.count("\n", 0, match.start(2))
            examples.append(Example(line, first_line, shown, output, bool(fitting)))
    return examples


@contextmanager
def example_folder():
    public_data = DATA.resolve()
    rows = "".join(f"{y}\t{text}\n" for text, y in zip(*log_stream(1000), strict=True))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    variables = patch.dict(os.environ, PATH=path, PYTHONPATH=str(ROOT))
    with tempfile.TemporaryDirectory() as folder, chdir(folder), variables:
        Path("log.tsv").write_text("label\ttext\n" + rows)
        Path("docs").symlink_to(ROOT / "docs")
        if public_data.is_dir():
            Path("data").symlink_to(public_data)
        yield


def run_page(page):
    with example_folder(), Shell() as shell:
        return run_python(page) + run_commands(page, shell)


def rewrite(page):
    """Put what the examples print in the place of what the page shows."""
    lines = page.read_text().splitlines(keepends=True)
    for example in sorted(run_page(page), key=lambda one: -one.first_line):
        end = example.first_line + example.shown.count("\n")
        output = abridged(example.output, example.shown)
        lines[example.first_line : end] = [output.removesuffix("\n") + "\n"] if output else []
    if "".join(lines) != page.read_text():
        page.write_text("".join(lines))
        print(f"rewrote {page}; check the sentences that speak of its figures")


if __name__ == "__main__":
    for given in sys.argv[1:] or filter(has_examples, PAGES):
        rewrite(Path(given).resolve())
