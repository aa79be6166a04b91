"""Events that real Debezium made; see README.md."""

import json
from pathlib import Path

from tests.kafka.support import message

SETUPS = ("default", "full", "flat", "flat_deleted", "flat_op", "flat_header")
LONG_TEXT = "long log " * 240
# What a learner must make of them, in every set-up. Row 6 is edited while it waits.
PREDICTED_IDS = [1, 2, 3, 4, 5, 6, 7, 8, 6]
LEARNED = [
    ("charged twice", "billing"),
    ("refund is late", "billing"),
    ("cannot log in", "support"),
    ("app crashes", "support"),
    (LONG_TEXT, "support"),
    ("second draft", "support"),
    ("vague", "billing"),
]


def events(setup, with_headers=True):
    messages = []
    for line in Path(__file__).with_name(f"{setup}.jsonl").read_text().splitlines():
        key, headers, value = json.loads(line).values()
        pairs = [(name, text.encode()) for name, text in headers.items() if with_headers]
        encoded = value and json.dumps(value).encode()
        messages.append(message(encoded, json.dumps(key).encode(), pairs, offset=len(messages)))
    return messages
