import json

import pytest

from stream_sfm.errors import StreamSFMError
from stream_sfm.model.encoder.folder import find_files

POOLING = "1_Pooling/config.json"


def files_of(folder, given):
    for name, content in ({"onnx/model.onnx": "weights", "tokenizer.json": {}} | given).items():
        if content is not None:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(content if isinstance(content, str) else json.dumps(content))
    return find_files(str(folder), download=False)


@pytest.mark.parametrize(
    ("given", "pooling", "tokens"),
    [
        ({}, "mean", 512),
        ({POOLING: {"pooling_mode_cls_token": True, "pooling_mode_max_tokens": False}}, "cls", 512),
        ({POOLING: {"pooling_mode": "max"}}, "max", 512),
        ({"tokenizer.json": {"truncation": {"max_length": 128}}}, "mean", 128),
        (
            {
                "tokenizer.json": {"truncation": {"max_length": 128}},
                "sentence_bert_config.json": {"max_seq_length": 256},
            },
            "mean",
            256,
        ),
        (
            {
                "tokenizer_config.json": {"model_max_length": 1e30},
                "config.json": {"max_position_embeddings": 64},
            },
            "mean",
            64,
        ),
    ],
)
def test_the_models_own_pooling_and_length_are_read(tmp_path, given, pooling, tokens):
    files = files_of(tmp_path, given)
    assert (files.pooling, files.most_tokens) == (pooling, tokens)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"onnx/model.onnx": None}, "no onnx/model.onnx"),
        ({"tokenizer.json": None}, "no tokenizer.json"),
        ({"tokenizer.json": "{"}, "tokenizer.json is not valid JSON"),
        ({"sentence_bert_config.json": [1]}, "not as expected"),
        ({"modules.json": [{"type": "sentence_transformers.models.Dense"}]}, "a Dense layer"),
        ({POOLING: {"pooling_mode_weightedmean_tokens": True}}, "pooling is weightedmean"),
    ],
)
def test_a_model_that_cannot_be_followed_is_refused(tmp_path, given, cause):
    with pytest.raises(StreamSFMError, match=cause):
        files_of(tmp_path, given)


def test_the_digest_covers_all_that_decides_a_vector_and_not_the_place(tmp_path):
    variants = [
        {},
        {"onnx/model.onnx": "other weights"},
        {"onnx/model.onnx_data": "more weights"},
        {"tokenizer.json": {"normalizer": None}},
        {POOLING: {"pooling_mode": "cls"}},
        {"sentence_bert_config.json": {"max_seq_length": 9}},
        {"sentence_bert_config.json": {"do_lower_case": True}},
    ]
    digests = [files_of(tmp_path / str(i), given).digest() for i, given in enumerate(variants)]
    assert len(set(digests)) == len(variants)
    assert files_of(tmp_path / "elsewhere", {}).digest() == digests[0]


@pytest.mark.parametrize("name", ["http://127.0.0.1:9/model", "//127.0.0.1/share", "../a", "a/b/c"])
def test_a_name_is_never_an_address(name, monkeypatch):
    monkeypatch.setattr("stream_sfm.model.encoder.folder._hub_folder", None)
    with pytest.raises(StreamSFMError, match=r"neither a folder nor|network share"):
        find_files(name, download=True)
