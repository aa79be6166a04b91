"""The manual's commands for Kafka, which are the `$` lines of its `sh` blocks."""

import re
import shlex
import sys

import pytest

from tests.manual import COMMAND, ROOT, agrees, only_blocks, run_command

SHOWN_BROKERS = " --brokers 127.0.0.1:9092"


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def follow(page, broker):
    """Run the page's commands. Each line that it shows must be one of those printed."""
    outputs = []
    wrong = []
    for line, shown in COMMAND.findall(only_blocks(page, "sh")):
        if line.startswith("stream-sfm"):
            line = f"{line.replace(SHOWN_BROKERS, '')} --brokers {broker.address}"
        _, output = run_command(re.sub("^python", shlex.quote(sys.executable), line))
        for one in shown.splitlines():
            if not any(agrees(one, printed) for printed in output.splitlines()):
                wrong.append(f"{page.name} shows\n{one}\nbut the command gives\n{output}")
        outputs.append(output)
    assert not wrong, "\n".join(wrong)
    return outputs


def test_tickets(broker, tmp_path):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    *_, wednesday = follow(ROOT / "docs/tutorials/tickets.md", broker)
    assert float(re.search(r"recent error ([\d.]+)%", wednesday)[1]) < 15
    assert len(broker.read("support.predictions")) == 2900


def test_the_readme(broker):
    run_command("stream-sfm demo --output log.csv")
    run_command("stream-sfm replay log.csv --save model.sfm")
    follow(ROOT / "README.md", broker)
    assert len(broker.read("app-log.predictions")) == 20_000
