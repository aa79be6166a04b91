"""Writes the synthetic tickets of tickets.md, and their late labels, into the current folder."""

import json
import random
from itertools import chain
from pathlib import Path

SUBJECTS = {
    "billing": ["Charged twice", "Wrong amount", "Refund", "Question", "Order {}"],
    "shipping": ["Parcel is late", "Wrong address", "Damaged box", "Question", "Order {}"],
    "accounts": ["Cannot sign in", "Wrong address", "New password", "Question", "Order {}"],
}
BODIES = {
    "billing": ["invoice {} is too high", "my card was billed again", "please call me"],
    "shipping": ["parcel {} never came", "the courier left it outside", "please call me"],
    "accounts": ["code {} does not work", "my profile is locked", "please call me"],
}
DAYS = {"monday": 2000, "tuesday": 400, "wednesday": 500}
WAIT = 50  # tickets that come between one and its label

chance, number, teams = random.Random(0), 0, list(SUBJECTS)
for day, count in DAYS.items():
    tickets, closed = [], []
    for _ in range(count):
        number, place = number + 1, chance.randrange(3)
        subject, body = (
            chance.choice(part[teams[place]]).format(chance.randrange(10**5))
            for part in (SUBJECTS, BODIES)
        )
        priority = place + chance.randint(1, 3)
        tickets.append({"id": number, "subject": subject, "body": body, "priority": priority})
        off_by_one = day == "tuesday"  # the broken labelling job
        closed.append({"id": number, "label": teams[(place + off_by_one) % 3]})
    rows = [*tickets[:WAIT], *chain(*zip(closed, tickets[WAIT:], strict=False)), *closed[-WAIT:]]
    lines = (json.dumps(row) + "\n" for row in rows)
    Path(f"{day}.jsonl").write_text("".join(lines))
