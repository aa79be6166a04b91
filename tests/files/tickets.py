"""Synthetic tickets: two wordings for each of three classes."""

_WORDINGS = [
    ("billing", "payment {} went through twice"),
    ("network", "router {} drops every call"),
    ("account", "my password expired {} days ago"),
    ("billing", "refund {} is still missing"),
    ("network", "tunnel to site {} is slow"),
    ("account", "badge {} opens no door"),
]
TICKETS = [
    (label, text.format(100 + 4 * n + k))
    for n in range(4)
    for k, (label, text) in enumerate(_WORDINGS)
]
