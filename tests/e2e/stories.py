"""Small traces whose answers are known, for the tests of what results look like."""

import random

from harness import Json

EPOCH = 1_790_000_000_123_456_789
TWO = "count(v) >= 2"
HOSTILE = ("</script><img src=x onerror=alert(1)>", "<!--<script>\x1b]0;owned\x07\x1b[2J\u202e\"'\\{{data}}\n%s")


def turns(gap: int, first: str = "p1", second: str = "p2", at: int = 45, length: int = 5) -> list[Json]:
    """Each holds v for `length`, the second `gap` after the first let go: the margin is gap + 1."""
    return [{"proc": proc, "t": start + offset, "set": {"v": value}}
            for proc, start in ((first, at), (second, at + length + gap)) for offset, value in ((0, 1), (length, 0))]


def lease(proc: str, key: str, since: int, until: int) -> list[Json]:
    return [{"proc": proc, "t": at, "set": {"held": {key: value}}} for at, value in ((since, 1), (until, 0))]


def message(name: str, sender: str, sent: int, receiver: str, received: int) -> list[Json]:
    return [{"proc": sender, "t": sent, "send": name}, {"proc": receiver, "t": received, "recv": name}]


def tangle(seed: int, count: int, names: list[str], base: int = 0) -> list[Json]:
    """Random events in a causal order, with ties, and with receives that the clocks put before their sends."""
    chance = random.Random(seed)
    skews = {name: chance.randrange(6) for name in names}
    events: list[Json] = []
    now = base
    for number in range(count):
        now += chance.choice([0, 0, 1, 2, 9])
        proc = chance.choice(names)
        event: Json = {"proc": proc, "t": now + skews[proc]}
        sent = [each["send"] for each in events[-12:] if "send" in each]
        if sent and chance.random() < 0.35:
            event["recv"] = chance.choice(sent)
        if chance.random() < 0.35:
            event["send"] = f"m{number}"
        if len(event) == 2 or chance.random() < 0.2:
            event["set"] = {"v": int(chance.random() < 0.3)}
        events.append(event)
    return events
