"""docs/tutorials/tickets.md, from start to end."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from stream_sfm.cli.main import main

ROOT = Path(__file__).parents[2]


def test_tickets(broker, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    page, said = (ROOT / "docs/tutorials/tickets.md").read_text(), []
    for line in re.findall(r"^\$ (.*)", page, re.MULTILINE):
        program, *words = shlex.split(line.replace("$BROKERS", broker.address))
        if program == "stream-sfm":
            assert broker.address in words and main(words) == 0, line
            said.append("".join(capsys.readouterr()))
        else:
            subprocess.run([sys.executable if program == "python" else program, *words], check=True)
    _, _, _, tuesday, history, restored, _, wednesday = said
    assert "contradict" in tuesday and re.search(r"^2 .* before episode", history, re.MULTILINE)
    assert "now has the restored model" in restored
    assert float(re.search(r"recent error ([\d.]+)%", wednesday)[1]) < 15
    assert len(broker.read("support.predictions")) == 2900
