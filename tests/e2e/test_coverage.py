"""What a verdict covers: absent processes, the shared span, probes' hits, --strict and restarted recorders."""

import signal
from pathlib import Path

import pytest

from capture_lab import VALUE, Recording, named, start_subject
from harness import CLEAN, INCONCLUSIVE, VIOLATION, Json, Lab, Outcome, Word, hlctrace
from stories import TWO, turns


def mark(proc: str, kind: str, at: int) -> Json:
    return {"proc": proc, "t": at, kind: True}


def check(*words: Word, predicate: str = TWO, epsilon: str = "10ns") -> Outcome:
    return hlctrace("check", *words, "-e", predicate, "--epsilon", epsilon, "--format", "json")


def causes(outcome: Outcome) -> list[str]:
    return [doubt["cause"] for doubt in outcome.summary["doubts"]]


OVERLAP = turns(-300, at=1000, length=500)
APART = turns(300, at=1000, length=500)


@pytest.mark.parametrize("others, span", [
    ([mark("c", "start", 1600)], [1600, 1700]),
    ([mark("c", "start", 0), mark("c", "end", 100)], [0, 100]),
    ([mark("c", "end", 100)], [100, 100]),
])
def test_a_bystander_that_is_absent_hides_nothing(lab: Lab, others: list[Json], span: list[int]) -> None:
    trace = lab.trace(OVERLAP + others)
    outcome = check(trace).expect(VIOLATION)
    (found,) = outcome.lines("violation")
    assert found["lasted_ns"] == 300 and found["snapshot"]["c"]["absent"]
    shared = check(trace, "--span", "shared").expect(CLEAN)
    for summary in (outcome.summary, shared.summary):
        assert [summary["checked_from_ns"], summary["checked_to_ns"]] == span


def test_a_start_after_an_exit_is_just_an_event(lab: Lab) -> None:
    trace = lab.trace(OVERLAP + [mark("p1", "exit", 1800), mark("p1", "start", 1900)])
    assert check(trace).expect(VIOLATION).summary["exited"] == ["p1"]
    assert check(trace, "--span", "shared").expect(CLEAN).summary["checked_from_ns"] == 1900


def test_an_absent_process_may_be_the_one_that_serves(lab: Lab) -> None:
    events = [{"proc": "a", "t": 0, "set": {"v": 0}}, {"proc": "b", "t": 100, "start": True, "set": {"v": 1}}]
    check(lab.trace(events + [mark("b", "end", 200)]), predicate="!any(v)").expect(CLEAN)
    check(lab.trace(events + [mark("b", "exit", 200)]), predicate="!any(v)").expect(VIOLATION)


@pytest.mark.parametrize("epsilon", ["0", "1s", "inf"])
def test_no_shared_span_is_never_clean(lab: Lab, epsilon: str) -> None:
    trace = lab.trace(APART + [mark("p1", "end", 1600), mark("p2", "start", 1700)])
    outcome = check(trace, predicate="count(v) >= 3", epsilon=epsilon).expect(INCONCLUSIVE)
    assert causes(outcome) == ["no_common_span"] and outcome.summary["checked_from_ns"] is None
    trace = lab.trace(APART + [mark("p1", "end", 1600), mark("p1", "start", 1700)])
    check(trace, "--span", "shared", predicate="true", epsilon=epsilon).expect(INCONCLUSIVE)


def test_a_handover_through_an_absent_process_is_set_aside_and_said(lab: Lab) -> None:
    events = turns(4, at=1000) + [{"proc": "p2", "t": 1008, "recv": "unseen"}, mark("c", "start", 0)]
    check(lab.trace(events)).expect(VIOLATION)
    trace = lab.trace(events + [mark("c", "end", 900)])
    assert check(trace).expect(CLEAN).summary["predicates"][0]["set_aside_ns"] == 1009
    assert "set aside: " in hlctrace("check", trace, "-e", TWO, "--epsilon", "10ns").stdout


def test_any_and_exists_take_a_missing_variable_as_0_and_the_others_warn(lab: Lab) -> None:
    trace = lab.trace([{"proc": "a", "t": 1, "set": {"v": 1, "w": 0}}, {"proc": "b", "t": 1, "set": {"w": 1}}])
    for predicate in ("any(w && !v)", "exists(a, b: a.v && (b.v || b.w))"):
        assert not check(trace, predicate=predicate).expect(VIOLATION).summary["warnings"]
    assert "b has 'w' but not 'v'" in check(trace, predicate="count(v || w) >= 2").expect(CLEAN).stderr


def test_strict_doubts_an_exit_and_a_short_shared_span(lab: Lab) -> None:
    check(lab.trace(APART + [mark("c", "start", 1600)]), "--strict").expect(CLEAN)
    for event in (mark("c", "start", 1700), mark("p1", "exit", 1600)):
        trace = lab.trace(APART + [event])
        check(trace).expect(CLEAN)
        assert causes(check(trace, "--strict").expect(INCONCLUSIVE)) == ["strict"]


@pytest.mark.privileged
def test_hits_are_counted_and_a_needed_probe_without_any_is_a_warning(lab: Lab) -> None:
    subject = start_subject(lab)
    recording = Recording(lab, *named(a=subject), *VALUE, "--var", "p=arg0@set_pair")
    subject.ask("count 3")
    recording.stop()
    outcome = check(recording.path, "--strict", predicate="a.x < 0").expect(CLEAN)
    assert outcome.summary["probes"] == [{"spec": "x=arg0@set_value", "hits": 3},
                                         {"spec": "p=arg0@set_pair", "hits": 0}]
    assert "p=arg0@set_pair was never hit" in check(recording.path, predicate="a.p").expect(CLEAN).stderr
    check(recording.path, "--strict", predicate="a.p").expect(INCONCLUSIVE)


@pytest.mark.privileged
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL, None], ids=["stopped", "killed", "overlapping"])
def test_a_restarted_recorder_continues_its_processes(lab: Lab, how: signal.Signals | None) -> None:
    a, b = start_subject(lab), start_subject(lab)
    first = Recording(lab, *named(a=a), *VALUE, name="a1.hlct")
    other = Recording(lab, *named(b=b), *VALUE, name="b.hlct")
    if how:
        first.tracer.stop(how)
    second = Recording(lab, *named(a=a), *VALUE, name="a2.hlct")
    if not how:
        first.stop()
    for subject, value in ((a, 1), (b, 1), (a, 0), (b, 0)):
        subject.ask(f"set {value}")
    second.stop()
    other.stop()
    traces = [first.path, second.path, other.path]
    joined = lab.folder / "joined.hlct"
    hlctrace("convert", *traces, "-o", joined)
    inputs: list[Path]
    for inputs in (traces, [joined]):
        outcome = check(*inputs, predicate="a.x && b.x", epsilon="0").expect(VIOLATION)
        assert outcome.summary["processes"] == 2 and "blind" in causes(outcome)
        check(*inputs, predicate="a.x > 1", epsilon="0").expect(INCONCLUSIVE)
