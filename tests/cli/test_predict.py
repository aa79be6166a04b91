import json
import queue
import subprocess
import sys
import threading

import pytest

from stream_sfm.cli.main import main
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.model.storage.model_file import load, save
from stream_sfm.support.synthetic import log_stream

TEXTS, LABELS = log_stream(300, 0)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    learner = Model(Settings(max_length=500))
    learner.run(TEXTS, LABELS)
    path = tmp_path_factory.mktemp("model") / "log.sfm"
    save(learner, path)
    return path


def predict(capsys, model, path, content, *flags, status=0):
    path.write_text(content, "utf-8")
    assert main(["predict", str(model), str(path), *flags]) == status
    output, errors = capsys.readouterr()
    return list(map(json.loads, output.splitlines())), errors


def expected(model, texts):
    learner = load(model)
    rows = learner.run(texts).outputs.tolist()
    return [dict(zip(learner.classes, row, strict=True)) for row in rows]


def test_each_plain_line_is_predicted_whole(model, tmp_path, capsys):
    lines, _ = predict(capsys, model, tmp_path / "new.txt", "\n".join(TEXTS[:50]))
    assert [line["id"] for line in lines] == list(range(1, 51))
    assert [line["proba"] for line in lines] == expected(model, TEXTS[:50])
    assert all(line["prediction"] == max(line["proba"], key=line["proba"].get) for line in lines)


def test_labels_in_the_file_are_neither_learned_nor_part_of_the_text(model, tmp_path, capsys):
    before = model.read_bytes()
    table, _ = predict(
        capsys, model, tmp_path / "a.tsv", "id\tlabel\ttext\n" + f"k\tnew\t{TEXTS[0]}\n" * 3
    )
    lines, _ = predict(capsys, model, tmp_path / "a.log", f"new {TEXTS[0]}\n" * 3, "--label=1")
    assert [line["proba"] for line in table + lines] == expected(model, TEXTS[:1]) * 6
    assert table[0]["id"] == "k"
    assert model.read_bytes() == before


def test_a_text_that_the_model_refuses_is_reported_by_line(model, tmp_path, capsys):
    content = f"one\n{'x' * 501}\nthree\n"
    lines, errors = predict(capsys, model, tmp_path / "a.txt", content)
    assert [line["id"] for line in lines] == [1, 3]
    assert "line 2: rejected" in errors
    lines, errors = predict(capsys, model, tmp_path / "a.txt", content, "--strict", status=1)
    assert "line 2: " in errors


def test_no_input_gives_no_output(model, tmp_path, capsys):
    assert predict(capsys, model, tmp_path / "empty", "")[0] == []


def test_each_line_is_answered_before_the_next_is_sent(model):
    command = [sys.executable, "-m", "stream_sfm", "predict", model]
    answers = queue.Queue()
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        threading.Thread(target=lambda: list(map(answers.put, process.stdout))).start()
        try:
            for text in ["hi", TEXTS[0]]:
                process.stdin.write(f"{text}\n".encode())
                process.stdin.flush()
                assert [json.loads(answers.get(timeout=120))["proba"]] == expected(model, [text])
        finally:
            process.stdin.close()
        assert process.wait(60) == 0


def test_top_keeps_the_likeliest_classes(model, tmp_path, capsys):
    (line,), _ = predict(capsys, model, tmp_path / "a.txt", TEXTS[0], "--top=2")
    (proba,) = expected(model, TEXTS[:1])
    assert line["proba"] == dict(sorted(proba.items(), key=lambda pair: -pair[1])[:2])
