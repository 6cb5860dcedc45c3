"""`skew` on traces whose true offsets and drift are known."""

import random
from collections.abc import Callable

import pytest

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


def read_by(clocks: dict[str, Callable[[int], int]], events: list[Json]) -> list[Json]:
    return [{**event, "t": clocks.get(event["proc"], int)(event["t"])} for event in events]


def ticking(tick: int) -> Callable[[int], int]:
    return lambda now: now // tick * tick


def windows(now: int) -> int:
    """Moves 64 times a second, and is logged in whole milliseconds."""
    return now // 15_625_000 * 15_625_000 // MS * MS


def stepped(events: list[Json], by: int) -> list[Json]:
    return read_by({"b": lambda now: now + by * (now > 5000 * MS)}, events)


def irregular(events: list[Json]) -> list[Json]:
    """The same, out of step with any tick."""
    rng = random.Random(2)
    delays = {event["send"]: rng.randrange(3 * MS) for event in events if "send" in event}
    return [{**event, "t": event["t"] + delays[event.get("send") or event["recv"]]} for event in events]


@pytest.mark.parametrize("offset", [0, 400_000, -7_300_000])
@pytest.mark.parametrize("a, b, ticks", [
    (ticking(MS), ticking(MS), [MS, MS]), (int, ticking(4 * MS), [1, 4 * MS]), (ticking(10 * MS), int, [10 * MS, 1]),
    (ticking(MS), windows, [MS, 17 * MS])], ids=["both", "b", "a", "uneven"])
def test_a_tick_of_a_coarse_clock_is_no_step(lab: Lab, offset: int, a: Callable[[int], int], b: Callable[[int], int],
                                             ticks: list[int]) -> None:
    events = read_by({"a": a, "b": b}, irregular(chatter(offset)))
    found = pair(lab, events)
    assert [found["a_tick_ns"], found["b_tick_ns"]] == ticks
    assert found["steady"] and found["offset_min_ns"] <= offset <= found["offset_max_ns"]
    assert found["drift_min_ppm"] <= 0 <= found["drift_max_ppm"]
    text = hlctrace("skew", lab.folder / "trace.jsonl").expect(CLEAN).stdout
    assert "stepped" not in text and "changed" not in text and "move in ticks of" in text


def test_a_step_of_several_ticks_is_still_a_step(lab: Lab) -> None:
    found = pair(lab, read_by({"a": ticking(MS), "b": ticking(MS)}, stepped(irregular(chatter(0)), 8 * MS)))
    assert not found["steady"] and found["drift_min_ppm"] is None
    assert "stepped" in hlctrace("skew", lab.folder / "trace.jsonl").expect(CLEAN).stdout


def test_a_fine_clock_that_stamps_two_lines_alike_has_no_tick(lab: Lab) -> None:
    rng = random.Random(3)
    events: list[Json] = []
    now = 0
    for number in range(400):
        now += rng.randrange(8 * MS, 12 * MS)
        sender, receiver = ("b", "a") if number % 2 else ("a", "b")
        events += [{"proc": sender, "t": now, "set": {"sent": number}}, {"proc": sender, "t": now, "send": number},
                   {"proc": receiver, "t": now + 50_000, "recv": number}]
    found = pair(lab, events)
    assert [found["a_tick_ns"], found["b_tick_ns"], found["offset_max_ns"]] == [1, 1, 50_000]
    assert not pair(lab, read_by({"b": lambda t: t + 2 * MS * (t > now // 2)}, events))["steady"]


@pytest.mark.parametrize("early, steady", [(1, True), (3, False)])
def test_a_few_round_stamps_explain_one_tick_and_no_more(lab: Lab, early: int, steady: bool) -> None:
    events = [{"proc": "a", "t": 17 * MS, "send": "m"}, {"proc": "b", "t": 17 * MS, "recv": "m"},
              {"proc": "b", "t": 52 * MS, "send": "n"}, {"proc": "a", "t": (52 - early) * MS, "recv": "n"}]
    assert pair(lab, events)["steady"] == steady
    assert f"allow is {early * MS}ns" in hlctrace("skew", lab.folder / "trace.jsonl").expect(CLEAN).stdout
