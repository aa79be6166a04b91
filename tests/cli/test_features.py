import dataclasses
import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_svmlight_file
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

from stream_sfm import sklearn as ours
from stream_sfm.cli import features as command
from stream_sfm.cli.main import main
from stream_sfm.maps.base import dense
from stream_sfm.maps.pipeline import EMBEDDINGS, MAPS
from stream_sfm.maps.settings import FileFeatureSettings
from stream_sfm.support.options import option_names
from stream_sfm.support.synthetic import log_stream

TEXTS, LABELS = log_stream(600)
CLASSES = {
    "esp": ours.ESP,
    "cgk": ours.CGK,
    "sfm": ours.SFM,
    "tensor": ours.TensorSketch,
    "count": ours.CountSketch,
    "cws": ours.CWS,
    "stable": ours.StableProjection,
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("log.tsv", slice(40), "label\ttext\n", "\t")


def write(name, rows, header="", separator=" "):
    lines = (f"{a}{separator}{b}\n" for a, b in zip(LABELS[rows], TEXTS[rows], strict=True))
    Path(name).write_text(header + "".join(lines))


def features(words):
    return main(["features", *words.split()])


@pytest.mark.parametrize(("embed", "name"), list(itertools.product(EMBEDDINGS, MAPS)))
def test_every_format_holds_the_features_of_python(embed, name, monkeypatch):
    monkeypatch.setattr(command, "_BLOCK_CELLS", 100)
    for ending in ("npy", "npz", "libsvm"):
        flags = f"--embed {embed} --map {name} --dim 16 --seed 3 --output x.{ending}"
        assert features(f"log.tsv --text text {flags}") == 0
    embedding = ours.CGK(seed=3) if embed == "cgk" else ours.ESP()
    expected = dense(make_pipeline(embedding, CLASSES[name](16, seed=3)).fit_transform(TEXTS[:40]))
    text, _ = load_svmlight_file("x.libsvm", n_features=16, dtype=np.float32, zero_based=False)
    for found in (np.load("x.npy"), sparse.load_npz("x.npz").toarray(), text.toarray()):
        assert np.array_equal(found, expected)


def test_every_setting_has_a_flag():
    stages = [*EMBEDDINGS.values(), *MAPS.values()]
    assert set(option_names(FileFeatureSettings)) - {"embed", "map"} == {
        f.name for s in stages for f in dataclasses.fields(s)
    }


def test_liblinear_trains_on_one_file_of_lines_and_is_right_on_another():
    write("train.txt", slice(400))
    write("test.txt", slice(599, 400, -1))
    for name in ("train", "test"):
        assert features(f"{name}.txt --dim 512 --beta 300 --output {name}.libsvm") == 0
    model = LinearSVC(C=10).fit(*load_dense("train.libsvm"))
    assert model.score(*load_dense("test.libsvm")) > 0.85


def load_dense(path):
    X, y = load_svmlight_file(path, zero_based=False)
    return X.toarray(), y


def test_tfidf_comes_from_the_input_or_from_another_file():
    write("other.tsv", slice(40, 50), "label\ttext\n", "\t")
    pipeline = make_pipeline(ours.ESP(height=2, tfidf=True), ours.SFM(8)).fit(TEXTS[:40])
    assert features("log.tsv --tfidf --height 2 --dim 8 --output a.npy") == 0
    assert features("other.tsv --tfidf-from log.tsv --height 2 --dim 8 --output b.npy") == 0
    assert np.array_equal(np.r_[np.load("a.npy"), np.load("b.npy")], pipeline.transform(TEXTS[:50]))


def test_bad_rows_are_reported_and_the_index_names_the_others(capsys):
    rows = [("a", "x"), ("b", "y" * 10**5), ("c", "z"), ("b", "y")]
    Path("in.csv").write_text("label,text\n" + "".join(f"{a},{b}\n" for a, b in rows))
    flags = "in.csv --map tensor --degree 9 --dim 4 --classes b,a --output x.libsvm"
    assert features(f"{flags} --index rows.jsonl") == 0
    assert [line[0] for line in Path("x.libsvm").read_text().splitlines()] == ["1", "0"]
    index = list(map(json.loads, Path("rows.jsonl").read_text().splitlines()))
    assert index == [{"id": 1, "label": "a"}, {"id": 4, "label": "b"}]
    messages = capsys.readouterr().err
    assert "too large for float32" in messages
    assert "not among --classes" in messages
    Path("x.libsvm").unlink()
    assert features(f"{flags} --strict") == 1
    assert not Path("x.libsvm").exists()


def test_unlabelled_lines_keep_their_first_word():
    Path("in.txt").write_text("first word\nsecond word\n")
    assert features("in.txt --unlabelled --dim 4 --output x.libsvm") == 0
    X, y = load_dense("x.libsvm")
    expected = make_pipeline(ours.ESP(), ours.SFM(4)).fit_transform(["first word", "second word"])
    assert y.tolist() == [0, 0]
    np.testing.assert_allclose(X, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("log.tsv --output x.csv", "must end in .npy"),
        ("log.tsv --output x.npy --dim 3", "dim must be even"),
        ("log.tsv --output x.npy --beta nan", "beta must be"),
        ("log.tsv --output x.npy --embed bert", "embed must be one of esp, cgk"),
        ("log.tsv --output x.npy --degree 3", "esp+sfm has no setting degree"),
        ("log.tsv --output x.npy --classes a,b", "--classes"),
        ("log.tsv --output x.npy --index log.tsv", "would overwrite"),
        ("log.tsv --output missing/x.npz", "missing/x.npz: No such file"),
        ("missing.tsv --output x.npy", "missing.tsv"),
        ("--tfidf --output x.npy", "reads its input twice"),
    ],
)
def test_mistakes_get_one_line_and_leave_no_file(words, message, capsys):
    assert features(words) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["log.tsv"]
