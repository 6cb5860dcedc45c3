"""`skew` on traces whose true offsets and drift are known."""

import random

from harness import CLEAN, Json, Lab, hlctrace

MS = 1_000_000


def chatter(offset: int, drift_ppm: int = 0, both_ways: bool = True) -> list[Json]:
    """Ten seconds of messages between a and b, each taking 100 to 900 microseconds."""
    rng = random.Random(1)

    def clock(host: str, now: int) -> int:
        return now if host == "a" else now + offset + now * drift_ppm // 1_000_000

    events: list[Json] = []
    for number in range(2000):
        sender, receiver = ("b", "a") if both_ways and number % 2 else ("a", "b")
        now = number * 5 * MS
        events += [{"proc": sender, "t": clock(sender, now), "send": f"m{number}"},
                   {"proc": receiver, "t": clock(receiver, now + rng.randint(100_000, 900_000)), "recv": f"m{number}"}]
    return events


def pair(lab: Lab, events: list[Json]) -> Json:
    (found,) = hlctrace("skew", lab.trace(events), "--format", "json").expect(CLEAN).lines("skew")
    assert (found["a"], found["b"]) == ("a", "b")
    return found


def test_the_offset_is_bracketed_to_within_the_least_delay(lab: Lab) -> None:
    found = pair(lab, chatter(4 * MS))
    assert 4 * MS - 110_000 < found["offset_min_ns"] <= 4 * MS - 100_000
    assert 4 * MS + 100_000 <= found["offset_max_ns"] < 4 * MS + 110_000
    assert found["steady"] and found["drift_min_ppm"] < 0 < found["drift_max_ppm"]
    text = hlctrace("skew", lab.folder / "trace.jsonl").expect(CLEAN).stdout
    assert "b against a: offset between +3.8" in text and f"allow is {found['offset_min_ns']}ns" in text


def test_drift_is_bracketed(lab: Lab) -> None:
    found = pair(lab, chatter(-3 * MS, drift_ppm=200))
    assert 170 < found["drift_min_ppm"] <= 200 <= found["drift_max_ppm"] < 230
    assert not found["steady"]


def test_messages_one_way_give_one_bound(lab: Lab) -> None:
    found = pair(lab, chatter(-3 * MS, both_ways=False))
    assert found["offset_min_ns"] is None and -3 * MS < found["offset_max_ns"] < -2 * MS
