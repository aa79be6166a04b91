"""Copies JSON records from one topic to another, and adds a sentence embedding of each `text`.

    pip install huggingface-hub onnxruntime 'tokenizers>=1,<2'
    python consumers/sentence_embedding.py HOST:PORT questions questions.embedded

The encoder, all-MiniLM-L6-v2, is downloaded from Hugging Face on first use. It is much slower than
the classifier, so it runs apart, in as many processes as the topic has partitions. After a crash
the last few records are sent again. sentence_embedding.toml learns from the result.
"""

import argparse
import json
from collections.abc import Callable

import numpy as np
from huggingface_hub import hf_hub_download
from kafka import KafkaConsumer, KafkaProducer
from onnxruntime import InferenceSession
from tokenizers import Tokenizer

ENCODER = "Xenova/all-MiniLM-L6-v2"  # its export to ONNX
MOST_SYMBOLS, MOST_TOKENS = 4000, 256


def load_encoder() -> Callable[[str], list[float]]:
    tokenizer = Tokenizer.from_pretrained(ENCODER)
    tokenizer.padding = None
    split = tokenizer.compile().encode
    session = InferenceSession(hf_hub_download(ENCODER, "onnx/model.onnx"))

    def encode(text: str) -> list[float]:
        usable = text[:MOST_SYMBOLS].encode(errors="replace").decode()
        ids = np.array([split(usable).ids[:MOST_TOKENS]], np.int64)
        given = {"input_ids": ids, "attention_mask": ids * 0 + 1, "token_type_ids": ids * 0}
        mean = session.run(None, given)[0][0].mean(axis=0, dtype=np.float64)
        return list(np.round(mean / np.linalg.norm(mean), 5))

    return encode


def with_embedding(value: bytes | None, encode: Callable[[str], list[float]]) -> bytes | None:
    """A late label passes unchanged, and so does a bad record, for the consumer to set aside."""
    try:
        record = json.loads(value or b"")
    except (ValueError, RecursionError):
        return value
    if not isinstance(record, dict) or not isinstance(record.get("text"), str):
        return value
    return json.dumps({**record, "embedding": encode(record["text"])}).encode()


def main() -> None:
    parser = argparse.ArgumentParser(description="Add a sentence embedding to each record.")
    for name in ("brokers", "source", "destination"):
        parser.add_argument(name)
    parser.add_argument("--records", type=int, default=np.inf, help="stop after at least so many")
    args = parser.parse_args()
    encode, done = load_encoder(), 0
    producer = KafkaProducer(bootstrap_servers=args.brokers)
    consumer = KafkaConsumer(
        args.source,
        bootstrap_servers=args.brokers,
        group_id=f"{args.destination}.encoder",
        auto_offset_reset="earliest",
        enable_auto_commit=False,
        isolation_level="read_committed",
        max_poll_records=100,
    )
    try:
        while done < args.records:
            deliveries = [
                producer.send(
                    args.destination, with_embedding(one.value, encode), one.key, one.headers
                )
                for batch in consumer.poll(1000).values()
                for one in batch
                if one.value is not None
            ]
            for delivery in deliveries:
                delivery.get(120)
            if deliveries:
                consumer.commit()
            done += len(deliveries)
    finally:
        consumer.close()
        producer.close()


if __name__ == "__main__":
    main()
