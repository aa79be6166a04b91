"""Sentence embeddings from all-MiniLM-L6-v2, which is downloaded from Hugging Face on first use."""

from collections.abc import Sequence

import numpy as np

from stream_sfm.support.compiled import Array

_MODEL = "Xenova/all-MiniLM-L6-v2"  # its export to ONNX


def embed(texts: Sequence[str]) -> Array:
    """The mean of each text's token vectors, at unit length."""
    from huggingface_hub import hf_hub_download
    from onnxruntime import InferenceSession
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_pretrained(_MODEL)
    tokenizer.padding = None
    split = tokenizer.compile().encode
    encoder = InferenceSession(hf_hub_download(_MODEL, "onnx/model.onnx"))
    means = []
    for text in texts:
        ids = np.array([split(text).ids], np.int64)
        given = {"input_ids": ids, "attention_mask": ids * 0 + 1, "token_type_ids": ids * 0}
        means.append(encoder.run(None, given)[0][0].mean(axis=0))
    return np.array(means) / np.linalg.norm(means, axis=1, keepdims=True)
