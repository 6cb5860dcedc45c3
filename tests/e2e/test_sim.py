"""The simulator does what its parameters say, and the checker finds exactly what it injected."""

from collections import defaultdict

import pytest

from harness import CLEAN, ERROR, VIOLATION, Json, Lab, Word, dump, hlctrace, values

MS = 1_000_000
TWO = ("-e", "count(v) >= 2", "--format", "json")


def events_of(*words: Word) -> list[Json]:
    return hlctrace("sim", *words).expect(CLEAN).lines()


def by_process(events: list[Json]) -> dict[str, list[Json]]:
    lanes = defaultdict(list)
    for event in events:
        lanes[event["proc"]].append(event)
    return lanes


@pytest.mark.parametrize("processes, epsilon, seed", [(10, "10ms", 1), (2, "10ms", 2), (3, "0", 3), (10, "100ms", 4)])
def test_the_findings_are_exactly_the_injected_overruns(lab: Lab, processes: int, epsilon: str, seed: int) -> None:
    path = lab.folder / "slots.hlct"
    (totals,) = hlctrace("sim", "slots", "-n", processes, "--epsilon", epsilon, "--seed", seed, "--rate", 0,
                         "--duration", "60s", "-o", path, "--format", "json").expect(CLEAN).lines()
    late = {(name, index) for name, lane in by_process(dump(path)).items()
            for index, event in enumerate(lane) if event.get("site") == "release_late"}
    findings = hlctrace("check", path, *TWO, "--epsilon", epsilon).expect(VIOLATION).lines("violation")
    assert len(findings) == len(late) == totals["overruns"]
    assert late == late & {(name, state["events"]) for finding in findings
                           for name, state in finding["snapshot"].items() if state["values"]["v"]}


def test_slots_without_overruns_are_clean_even_with_a_message_every_tick(lab: Lab) -> None:
    path = lab.folder / "slots.hlct"
    hlctrace("sim", "slots", "-n", 3, "--overrun-chance", "0%", "--tick", "1ms", "-o", path).expect(CLEAN)
    hlctrace("check", path, *TWO, "--epsilon", "10ms").expect(CLEAN)


def test_the_ring_is_safe_at_any_skew_and_everyone_gets_the_token(lab: Lab) -> None:
    path = lab.folder / "ring.jsonl"
    hlctrace("sim", "ring", "--duration", "300ms", "--hold", "2ms", "-o", path).expect(CLEAN)
    assert hlctrace("margin", path, *TWO).expect(CLEAN).lines("margin")[0]["margin_ns"] is None
    assert {values(lane, "v").count(1) for lane in by_process(dump(path)).values()} <= {9, 10}


def test_clocks_differ_by_fixed_offsets_within_the_skew_and_the_hlc_is_true() -> None:
    events = events_of("boolean", "-n", 5, "--skew", "4ms", "--delay", "2ms", "--duration", "200ms")
    sends = {event["send"]: event for event in events if "send" in event}
    offsets = defaultdict(set)
    for name, lane in by_process(events).items():
        assert (lane[0]["start"], lane[0]["t"], lane[-1]["end"], lane[-1]["t"]) == (True, 0, True, 200 * MS)
        for before, event in zip(lane, lane[1:]):
            past = max(before["hlc"], sends.get(event.get("recv"), before)["hlc"])
            assert event["hlc"] == max([event["t"], 0], [past[0], past[1] + 1])
            if "recv" in event:
                offsets[sends[event["recv"]]["proc"], name].add(event["t"] - sends[event["recv"]]["t"] - 2 * MS)
    assert len(offsets) == 20
    for (sender, receiver), (offset,) in offsets.items():
        assert abs(offset) <= 4 * MS and offsets[receiver, sender] == {-offset}
    assert max(offset for (offset,) in offsets.values()) > MS
    assert 900 < len(sends) < 1100


def test_values_change_as_beta_and_the_interval_say() -> None:
    events = events_of("integer", "-n", 2, "--rate", 0, "--beta", "2%", "--interval", "300us", "--max-value", 3)
    changes = [event for event in by_process(events)["p1"] if "set" in event]
    gaps = [after["t"] - before["t"] for before, after in zip(changes[1:], changes[2:])]
    assert min(gaps) == 300_000 and 750_000 < sum(gaps) / len(gaps) < 830_000
    assert all(before["set"] != after["set"] for before, after in zip(changes, changes[1:]))
    assert set(values(changes, "v")) == {0, 1, 2, 3}
    assert set(values(events_of("boolean", "--duration", "20ms", "--max-value", 3), "v")) == {0, 1}


def test_a_seed_gives_the_same_trace_in_either_form(lab: Lab) -> None:
    for name, seed in (("a", 5), ("b", 5), ("c", 6)):
        hlctrace("sim", "boolean", "--duration", "50ms", "--seed", seed, "-o", lab.folder / name).expect(CLEAN)
    assert (lab.folder / "a").read_bytes() == (lab.folder / "b").read_bytes()
    assert dump(lab.folder / "a") == events_of("boolean", "--duration", "50ms", "--seed", 5) != dump(lab.folder / "c")


@pytest.mark.parametrize("words, cause", [
    ((), "name one workload"),
    (("ring", "--beta", "2"), "a chance from 0 to 1"),
    (("ring", "--rate", "1e6"), "more than one a tick"),
    (("slots", "--slot", "10ms"), "must be longer than its guard"),
    (("ring", "--duration", "1000000h"), "18 years"),
])
def test_impossible_parameters_are_refused(words: tuple[str, ...], cause: str) -> None:
    assert cause in hlctrace("sim", *words).expect(ERROR).stderr
