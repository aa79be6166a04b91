"""A seeded, synthetic log stream for the demo, the docs and the tests."""

import random
import re

# The same words turn up in several classes, so that no single one gives a line away.
_TEMPLATES = {
    "ok": (
        "GET /api/<thing>/<n> 200 in <n> ms",
        "POST /api/<thing> 201 in <n> ms",
        "connection from <ip> accepted",
        "connection to <ip> closed after <n> requests",
        "user u<n> signed in from <ip>",
        "token for u<n> renewed",
        "wrote <n> blocks to /data/<thing>/<hex>",
        "disk check of /data/<thing> done: 0 errors",
        "retry of job <hex> succeeded",
        "timeout for <thing> set to <n> ms",
        "certificate of <ip> verified",
    ),
    "network": (
        "GET /api/<thing>/<n> 504 in <n> ms",
        "connection to <ip> refused",
        "connection from <ip> reset by peer",
        "no answer from <ip> after <n> ms: timeout",
        "cannot resolve <thing>.internal",
    ),
    "storage": (
        "POST /api/<thing> 507 in <n> ms",
        "cannot write /data/<thing>/<hex>: no space left",
        "disk check of /data/<thing> done: <n> bad blocks",
        "checksum of block <hex> does not match",
    ),
    "security": (
        "GET /api/<thing>/<n> 403 in <n> ms",
        "user u<n> failed to sign in from <ip>",
        "token for u<n> has a bad signature",
        "certificate of <ip> not trusted",
    ),
}
_SHARES = (0.6, 0.16, 0.12, 0.12)
_SERVICES = ("gateway", "billing", "search", "mailer", "worker", "cache")
_THINGS = ("orders", "items", "carts", "invoices", "reports", "accounts", "images")
_WRONG_LABELS = 0.01


def log_stream(count: int, seed: int = 0) -> tuple[list[str], list[str]]:
    """Texts and labels. One label in a hundred is drawn at random, as a stand-in for mistakes."""
    chance = random.Random(seed)
    classes = list(_TEMPLATES)

    def fill(blank: re.Match[str]) -> str:
        match blank[1]:
            case "n":
                return str(chance.randrange(1, 10 ** chance.randint(1, 4)))
            case "ip":
                return f"192.0.2.{chance.randrange(256)}:{chance.randrange(1024, 65536)}"
            case "hex":
                return f"{chance.getrandbits(32):08x}"
        return chance.choice(_THINGS)

    texts = []
    labels = []
    for _ in range(count):
        label = chance.choices(classes, _SHARES)[0]
        template = chance.choice(_TEMPLATES[label])
        message = re.sub(r"<(\w+)>", fill, template)
        service = chance.choice(_SERVICES)
        process = chance.randrange(100, 32768)
        texts.append(f"{service}[{process}]: {message}")
        if chance.random() < _WRONG_LABELS:
            label = chance.choice(classes)
        labels.append(label)
    return texts, labels
