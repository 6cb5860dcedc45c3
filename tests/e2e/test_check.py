"""`check` and `margin` on trace lines: the paper's figure, verdicts, doubts, predicate files and errors."""

from pathlib import Path

import pytest

from harness import CLEAN, ERROR, HLCTRACE, INCONCLUSIVE, VIOLATION, Json, Lab, Outcome, Word, hlctrace, run

BOTH = "count(v) >= 2"


def hold(proc: str, since: int, until: int) -> list[Json]:
    return [{"proc": proc, "t": since, "set": {"v": 1}}, {"proc": proc, "t": until, "set": {"v": 0}}]


def message(name: str, sender: str, sent: int, receiver: str, received: int) -> list[Json]:
    return [{"proc": sender, "t": sent, "send": name}, {"proc": receiver, "t": received, "recv": name}]


FIGURE_1A = hold("p1", 45, 50) + hold("p2", 55, 60)
FIGURE_1B = FIGURE_1A + message("m", "p1", 51, "p2", 54)


def check(lab: Lab, events: list[Json], epsilon: str, *more: Word, predicate: str = BOTH) -> Outcome:
    return hlctrace("check", lab.trace(events), "-e", predicate, "--epsilon", epsilon, "--format", "json", *more)


def causes(outcome: Outcome) -> list[str]:
    return [doubt["cause"] for doubt in outcome.summary["doubts"]]


@pytest.mark.parametrize("engine", ["auto", "z3", "paper"])
@pytest.mark.parametrize("clock", ["physical", "hlc"])
def test_the_papers_figure_1(lab: Lab, engine: str, clock: str) -> None:
    options = ("--engine", engine, "--clock", clock)
    assert check(lab, FIGURE_1A, "5ns", *options).expect(CLEAN).summary["verdict"] == "clean"
    (found,) = check(lab, FIGURE_1A, "6ns", *options).expect(VIOLATION).lines("violation")
    assert found["skew_ns"] == 6
    assert [(state["events"], state["values"]) for state in found["snapshot"].values()] == [(1, {"v": 1})] * 2
    for epsilon in ("0", "6ns", "1h", "inf"):
        assert check(lab, FIGURE_1B, epsilon, *options).expect(CLEAN).summary["messages"] == 1


def test_the_margins_of_figure_1(lab: Lab) -> None:
    for events, margin in ((FIGURE_1A, 6), (FIGURE_1B, None)):
        (answer,) = hlctrace("margin", lab.trace(events), "-e", BOTH, "--format", "json").expect(CLEAN).lines("margin")
        assert answer["margin_ns"] == margin


def test_findings_further_apart_than_epsilon_are_counted_apart_and_first_stops(lab: Lab) -> None:
    events = [event for start in (0, 1000, 2000)
              for event in hold("p1", start, start + 10) + hold("p2", start + 12, start + 20)]
    outcome = check(lab, events, "10ns").expect(VIOLATION)
    assert outcome.summary["violations"] == len(outcome.lines("violation")) == 3
    assert len(check(lab, events, "10ns", "--first").expect(VIOLATION).lines("violation")) == 1


def test_lost_events_rule_out_clean(lab: Lab) -> None:
    events = FIGURE_1B + [{"proc": "p1", "t": 900, "lost": 3}]
    outcome = check(lab, events, "10ns").expect(INCONCLUSIVE)
    assert (outcome.summary["lost"], causes(outcome)) == (3, ["lost"])
    assert "clean" not in hlctrace("check", lab.trace(events), "-e", BOTH, "--epsilon", "10ns").stdout
    hlctrace("margin", lab.trace(events), "-e", BOTH).expect(INCONCLUSIVE)


@pytest.mark.parametrize("proc, lost_at", [("p1", 10), ("p1", 900), ("p2", 900), ("bystander", 900)])
def test_a_violation_that_the_loss_cannot_touch_stands(lab: Lab, proc: str, lost_at: int) -> None:
    check(lab, FIGURE_1A + [{"proc": proc, "t": lost_at, "lost": 1}], "6ns").expect(VIOLATION)


def test_a_value_from_before_a_loss_makes_only_a_suspect(lab: Lab) -> None:
    events = [{"proc": "p1", "t": 10, "set": {"v": 1}}, {"proc": "p1", "t": 20, "lost": 1}, *hold("p2", 500, 600)]
    outcome = check(lab, events, "5ns").expect(INCONCLUSIVE)
    assert (len(outcome.lines("suspect")), outcome.summary["violations"]) == (1, 0)


@pytest.mark.parametrize("seen, gap", [
    ({"proc": "p2", "t": 40, "recv": "m"}, [{"proc": "p1", "t": 52}, {"proc": "p1", "t": 54, "lost": 1}]),
    ({"proc": "p1", "t": 53, "send": "m"}, [{"proc": "p2", "t": 35}, {"proc": "p2", "t": 41, "lost": 1}]),
], ids=["send", "receive"])
def test_a_lost_end_of_the_message_that_would_order_them_makes_only_a_suspect(lab: Lab, seen: Json,
                                                                              gap: list[Json]) -> None:
    overlap = hold("p1", 45, 50) + hold("p2", 47, 60)
    assert check(lab, [*overlap, seen, *gap], "20ns").expect(INCONCLUSIVE).lines("suspect")
    check(lab, [*overlap, seen, *gap], "2ns").expect(VIOLATION)


def test_an_epsilon_that_messages_contradict_names_the_least_they_allow(lab: Lab) -> None:
    events = hold("p1", 0, 10) + hold("p2", 900, 910) + message("m", "p1", 500, "p2", 470)
    outcome = check(lab, events, "29ns").expect(INCONCLUSIVE)
    assert causes(outcome) == ["epsilon"] and "allow is 30ns" in outcome.stdout
    check(lab, events, "30ns").expect(CLEAN)
    check(lab, events + hold("p1", 905, 915), "29ns").expect(VIOLATION)


def test_recordings_with_no_common_span_are_inconclusive(lab: Lab) -> None:
    spans = [{"proc": proc, "t": t, edge: True}
             for proc, t, edge in (("p1", 0, "start"), ("p1", 20, "end"), ("p2", 100, "start"), ("p2", 200, "end"))]
    outcome = check(lab, spans + hold("p1", 5, 10) + hold("p2", 150, 160), "5ns").expect(INCONCLUSIVE)
    assert causes(outcome) == ["no_common_span"]


def caveats(outcome: Outcome) -> list[str]:
    return [caveat["kind"] for caveat in outcome.expect(VIOLATION).lines("violation")[0]["caveats"]]


def test_a_finding_says_what_it_takes_on_trust(lab: Lab) -> None:
    assert caveats(check(lab, FIGURE_1A, "6ns")) == []
    assert caveats(check(lab, FIGURE_1A + [{"proc": "p2", "t": 54, "recv": "m"}], "6ns")) == ["untraced_peer"]
    assert caveats(check(lab, FIGURE_1A, "0", predicate="p1.v && !p2.v")) == ["assumed_value"]


def test_a_message_cycle_is_an_error(lab: Lab) -> None:
    events = message("x", "p1", 20, "p2", 10) + message("y", "p2", 20, "p1", 10) + FIGURE_1A
    assert "cycle" in check(lab, events, "1s").expect(ERROR).stderr


def test_one_cycle_among_many_messages_is_left_out_with_a_warning(lab: Lab) -> None:
    others = [event for n in range(20) for event in message(f"n{n}", "p1", 100 + n, "p2", 101 + n)]
    outcome = check(lab, FIGURE_1A + others + message("x", "p1", 21, "p1", 20), "6ns").expect(VIOLATION)
    assert outcome.summary["unmatched"] == 1 and "cycle" in outcome.stderr and "'x'" in outcome.stderr


PREDICATES = '# Mutual exclusion\nsplit: count(v) >= 2  # the main one\n\nthree: p1.v &&\n  (p2.v\n  && p1.v == 3)\n'


@pytest.mark.parametrize("saved", [
    PREDICATES.encode(), PREDICATES.encode("utf-8-sig"), PREDICATES.encode("utf-16"), PREDICATES.encode("utf-16-be"),
    PREDICATES.replace("\n", "\r\n").encode(), PREDICATES.rstrip().encode(), f"\n\n{PREDICATES}\n \n".encode()],
    ids=["plain", "bom", "utf-16", "utf-16-be", "crlf", "no-newline", "blank-lines"])
def test_a_file_of_named_predicates_is_checked_in_one_pass(lab: Lab, saved: bytes) -> None:
    (lab.folder / "bad.txt").write_bytes(saved)
    outcome = check(lab, FIGURE_1A, "6ns", "-E", lab.folder / "bad.txt", predicate="late: p2.v").expect(VIOLATION)
    assert [line["name"] for line in outcome.lines("violation")] == ["late", "split"]
    assert [each["verdict"] for each in outcome.summary["predicates"]] == ["violation", "violation", "clean"]
    assert outcome.summary["predicates"][2]["predicate"] == "p1.v && (p2.v && p1.v == 3)"


def test_a_bad_line_in_a_predicate_file_is_named(lab: Lab) -> None:
    (lab.folder / "bad.txt").write_text("count(v) >= 2\n\ncount(v) >=\n")
    assert "bad.txt:3:" in check(lab, FIGURE_1A, "0", "-E", lab.folder / "bad.txt").expect(ERROR).stderr


@pytest.mark.parametrize("words, cause", [
    (["-e", "count(vv) >= 2", "--epsilon", "0"], "did you mean 'v'"),
    (["-e", BOTH], "--epsilon"),
    (["--epsilon", "0"], "-e"),
    (["-e", BOTH, "--epsilon", "10"], "units"),
    (["-e", BOTH, "--epsilon", "-1ms"], "at least 0"),
    (["-e", BOTH, "--epsilon", "auto"], "says nothing of the clock"),
    (["-e", BOTH, "--epsilom", "0"], "did you mean --epsilon"),
    (["-e", BOTH, "--epsilon", "0", "--clock", "wall"], "physical|hlc"),
    (["-e", f"a: {BOTH}", "-e", "a: p1.v", "--epsilon", "0"], "two predicates are named 'a'"),
])
def test_a_bad_command_line_names_the_cause(lab: Lab, words: list[str], cause: str) -> None:
    outcome = hlctrace("check", lab.trace(FIGURE_1A), *words).expect(ERROR)
    assert cause in outcome.stderr and not outcome.stdout


def test_results_that_cannot_be_written_are_an_error(lab: Lab) -> None:
    trace: Path = lab.trace(FIGURE_1B)
    outcome = run("sh", "-c", 'exec "$@" >/dev/full', "sh", HLCTRACE, "check", trace, "-e", BOTH, "--epsilon", "0")
    assert "standard output" in outcome.expect(ERROR).stderr
