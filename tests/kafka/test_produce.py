import subprocess
import sys
from pathlib import Path

from stream_sfm.cli.main import main


def test_a_file_becomes_keyed_json_and_what_is_too_large_is_rejected(broker, tmp_path, capsys):
    topic, log = broker.new_topic(1, {"max.message.bytes": "2000"}), tmp_path / "log.csv"
    log.write_text(f"id,text,label\na,one,1.0\nb,{'x' * 3000},1\nc,three,\nc,,0\n")
    flags = ["--brokers", broker.address, "--topic", topic, "--late-labels", "--compression=zstd"]
    assert main(["produce", str(log), *flags]) == 0
    assert [record.key for record in broker.read(topic)] == [b"a", b"c", b"c"]
    assert broker.read_json(topic) == [
        {"id": "a", "text": "one", "label": "1"},
        {"id": "c", "text": "three"},
        {"id": "c", "label": "0"},
    ]
    assert "the topic takes" in capsys.readouterr().err


def test_the_demo_runs_on_a_broker_of_its_own(broker):
    demo = Path(__file__).parents[2] / "deploy" / "demo-kafka"
    said = subprocess.run([sys.executable, demo], capture_output=True, text=True, check=True).stdout
    assert "synthetic" in said
    assert "holds 10,000 predictions" in said
