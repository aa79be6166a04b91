import copy
import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import stream_sfm
from benchmarks.data import read_stream
from stream_sfm import StreamSFMError, StringClassifier, StringMultiLabelClassifier, StringRegressor
from stream_sfm.cli.main import main
from stream_sfm.model.encoder import encoder as module
from stream_sfm.model.encoder.folder import find_files
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from tests.model.encoder.support import KINDS, NAME, WORDS, real_encoder

TEXTS = [*WORDS[:9], "my card has not come", "my cash has not come", "\ud800 é", "word " * 500]

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def encoder():
    return real_encoder()


@pytest.fixture
def new_process(monkeypatch):
    """Forget the encoders that are loaded."""

    def forget():
        monkeypatch.setattr(module, "_by_digest", {})
        monkeypatch.setattr(module, "_by_name", {})

    return forget


@pytest.fixture
def folder(tmp_path):
    """The real encoder in a folder of one's own."""
    files = find_files(NAME, download=False)
    (tmp_path / "encoder").mkdir()
    (tmp_path / "encoder" / "model.onnx").symlink_to(files.network)
    shutil.copy(files.tokenizer, tmp_path / "encoder")
    return tmp_path / "encoder"


def vectors(network, texts, threads=1):
    found = dict(network.vectors(texts, threads))
    return np.array([found[row] for row in range(len(texts))])


@pytest.mark.parametrize(
    ("pooling", "pool"),
    [
        ("mean", lambda tokens: tokens.mean(axis=0)),
        ("max", lambda tokens: tokens.max(axis=0)),
        ("cls", lambda tokens: tokens[0]),
        ("lasttoken", lambda tokens: tokens[-1]),
    ],
)
def test_a_vector_is_that_of_the_tokenizers_own_padding_and_cut(encoder, pooling, pool):
    from tokenizers import Tokenizer

    network = copy.copy(encoder.network)
    network._files = dataclasses.replace(network._files, pooling=pooling)
    split = Tokenizer.from_file(str(network._files.tokenizer)).compile().encode
    for text in ("my card has not come", "word " * 500):
        ids = np.array([split(text).ids])
        given = {"input_ids": ids, "attention_mask": np.sign(ids), "token_type_ids": 0 * ids}
        expected = pool(network._session.run(None, given)[0][ids > 0])
        expected /= np.linalg.norm(expected)
        np.testing.assert_allclose(vectors(network, [text])[0], expected, atol=1e-5)


@pytest.mark.parametrize("file", ["model.onnx", "model_quantized.onnx"])
def test_neighbours_and_threads_change_no_bit(encoder, file):
    from huggingface_hub import hf_hub_download

    network = encoder.network
    if file != "model.onnx":
        path = Path(hf_hub_download(NAME, f"onnx/{file}"))
        network = type(network)(dataclasses.replace(network._files, network=path))
    alone = np.concatenate([vectors(network, [text]) for text in TEXTS])
    np.testing.assert_array_equal(vectors(network, TEXTS, threads=3), alone)


def test_a_repeat_comes_from_a_bounded_cache(encoder, monkeypatch):
    monkeypatch.setattr(module, "RECENT_TEXTS", 2)

    def cost(*texts):
        before = encoder.texts_encoded
        encoder.encode(texts)
        return encoder.texts_encoded - before

    assert cost("one 1", "one 1", " one 1", "") == 1
    assert cost("one 1", "two 2") == 1
    assert cost("three 3", "four 4") == 2
    assert cost("one 1") == 1


@pytest.mark.parametrize(
    ("estimator", "label_of"),
    [
        (StringClassifier, str),
        (StringMultiLabelClassifier, lambda kind: [kind, "word"]),
        (StringRegressor, ["animal", "tool", "city"].index),
    ],
)
def test_each_task_knows_words_that_it_has_not_met(estimator, label_of, tmp_path):
    labels = list(map(label_of, KINDS))
    model = estimator(encoder=NAME)
    model.learn_many(WORDS[:36], labels[:36])
    one_by_one = estimator(encoder=NAME)
    for word, label in zip(WORDS[:36], labels, strict=False):
        one_by_one.learn_one(word, label)
    model.save(tmp_path / "model.sfm")
    loaded = estimator.load(tmp_path / "model.sfm")
    assert loaded.encoder == NAME

    def outputs(of):
        return [of._predict(word) for word in WORDS[36:]]

    assert outputs(model) == outputs(one_by_one) == outputs(loaded)
    if estimator is StringRegressor:
        guesses = [model.predict_one(word) for word in WORDS[36:]]
        assert np.corrcoef(guesses, labels[36:])[0, 1] > 0.7
    else:
        guesses = [max(KINDS[:3], key=proba.get) for proba in outputs(model)]
        assert np.sum(np.array(guesses) == KINDS[36:]) >= 10  # of 12
    explanation = model.explain("giraffe")
    assert explanation.other["encoder"]
    pushes = [part.push for part in explanation.parts] + list(explanation.other.values())
    assert sum(pushes) == pytest.approx(explanation.score)


def test_the_names_of_the_classes_are_enough(data):
    texts, labels = read_stream("banking77")
    names = sorted(set(labels))
    model = StringClassifier(encoder=NAME)
    model.learn_many([name.replace("_", " ") for name in names], names)
    assert np.mean(model.predict_many(texts[:300]) != labels[:300]) <= 0.45


def test_the_commands_encode_a_record_once_and_need_the_flag_once(
    encoder, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(module, "RECENT_TEXTS", 1)
    monkeypatch.setattr("stream_sfm.files.source.BLOCK_RECORDS", 5)
    rows = [f"{kind}\tthe {word}\n" for word, kind in zip(WORDS, KINDS, strict=True)]
    Path("words.tsv").write_text("label\ttext\n" + "".join(rows))
    Path("new.txt").write_text("giraffe\nLondon\n")

    def run(command):
        assert main(command.split()) == 0
        return capsys.readouterr().out

    for command in ("replay --delay 12 --save a.sfm", "train --epochs 2 --save b.sfm"):
        encoder.encode(["nothing else is recent"])
        before = encoder.texts_encoded
        run(f"{command} words.tsv --encoder {NAME}")
        assert encoder.texts_encoded - before == len(WORDS)
    run("merge a.sfm b.sfm --output c.sfm")
    lines = run("predict c.sfm new.txt --format text").splitlines()
    assert [json.loads(line)["prediction"] for line in lines] == ["animal", "city"]
    assert "encoder" in run("explain c.sfm giraffe")
    assert NAME in run("inspect c.sfm")


def test_a_model_follows_its_digest_and_not_its_name(folder, tmp_path, new_process, monkeypatch):
    model = StringClassifier(encoder=folder)
    model.learn_many(WORDS[:6], KINDS[:6])
    model.save(tmp_path / "model.sfm")
    expected = model.predict_proba_one("giraffe")
    assert stream_sfm.merge([model, StringClassifier(encoder=NAME)]).records_learned == 6
    with pytest.raises(StreamSFMError, match=r"encoder is .* but none"):
        stream_sfm.merge([model, StringClassifier()])

    (folder / "model.onnx").unlink()
    (folder / "model.onnx").write_bytes(b"other weights")
    new_process()
    loaded = StringClassifier.load(tmp_path / "model.sfm")
    with pytest.raises(StreamSFMError, match="its files have changed since the model was made"):
        loaded.learn_one("giraffe", "a new class")
    assert (loaded.records_learned, len(loaded.classes)) == (6, 3)
    with pytest.raises(StreamSFMError, match="its files cannot be read"):
        StringClassifier(encoder=folder)
    monkeypatch.setenv("STREAM_SFM_ENCODER", NAME)
    assert loaded.predict_proba_one("giraffe") == expected


def test_a_missing_extra_or_copy_is_named_before_any_record(tmp_path, new_process, monkeypatch):
    stored = Model(Settings(encoder=NAME))
    new_process()
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    for start in (stored.warm_up, lambda: StringClassifier(encoder=NAME)):
        with pytest.raises(StreamSFMError, match=r"not in .* cache, and cannot be downloaded"):
            start()
        with monkeypatch.context() as patch:
            patch.setattr(module, "find_spec", lambda name: None)
            with pytest.raises(StreamSFMError, match=r"pip install 'stream-sfm\[encoder\]'"):
                start()
