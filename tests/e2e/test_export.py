"""Exports, read back by the rules of the tools that they are for."""

import json
import re
from collections import Counter
from decimal import Decimal
from urllib.parse import unquote

import pytest

from browser import Browser
from harness import CLEAN, ERROR, VIOLATION, Json, Lab, hlctrace, run, wait_for
from stories import EPOCH, HOSTILE, TWO, lease, message, tangle, turns

NAMES = ["a", "b c", *HOSTILE]
Place = tuple[str, int]


def places(events: list[Json]) -> list[Place]:
    """Each event's process, and its number there."""
    counts: Counter[str] = Counter()
    found = []
    for event in events:
        counts[event["proc"]] += 1
        found.append((event["proc"], counts[event["proc"]]))
    return found


def edges(events: list[Json]) -> list[tuple[Place, Place]]:
    placed = list(zip(places(events), events))
    sends = {event["send"]: place for place, event in placed if "send" in event}
    return [(sends[event["recv"]], place) for place, event in placed if "recv" in event]


def perfetto(lab: Lab, events: list[Json]) -> tuple[dict[int, str], list[Json]]:
    text = hlctrace("export", lab.trace(events), "--format", "perfetto").expect(CLEAN).stdout
    exported = json.loads(text, parse_float=Decimal)["traceEvents"]
    names = {each["pid"]: each["args"]["name"] for each in exported if each["name"] == "process_name"}
    return names, sorted(exported, key=lambda each: Decimal(each["ts"]))


@pytest.mark.parametrize("seed", range(4))
def test_perfetto_binds_every_arrow_to_its_send_and_its_receive(lab: Lab, seed: int) -> None:
    """It goes through the events by time, and an arrow's end takes the slice that is open on its thread."""
    events = tangle(seed, 300, NAMES, EPOCH)
    names, exported = perfetto(lab, events)
    slices: dict[int, Json] = {}
    begun: dict[int, Place] = {}
    arrows = []
    for each in exported:
        last = slices.get(each["tid"])
        if each["ph"] == "X":
            assert each["args"]["event"] == (last["args"]["event"] if last else 0) + 1
            assert not last or last["ts"] + last["dur"] < each["ts"]
            slices[each["tid"]] = each
        elif each["ph"] in "sf":
            assert last and last["ts"] <= each["ts"] < last["ts"] + last["dur"] and each["cat"] == last["cat"]
            place = names[each["pid"]], last["args"]["event"]
            if each["ph"] == "s":
                begun[each["id"]] = place
            else:
                assert each["bp"] == "e"
                arrows.append((begun.pop(each["id"]), place))
    assert not begun and sorted(arrows) == sorted(edges(events))


TRACE_ENGINE = "devtools://devtools/bundled/models/trace/trace.js"
BIND_FLOWS = """(async (engine, text) => {
    const flows = (await import(engine)).Handlers.ModelHandlers.Flows;
    flows.reset();
    JSON.parse(text).traceEvents.forEach(event => flows.handleEvent(event));
    await flows.finalize();
    return flows.data().flows;
})"""


def test_chromes_performance_panel_binds_every_arrow(lab: Lab) -> None:
    events = tangle(1, 300, NAMES, EPOCH)
    names, _ = perfetto(lab, events)
    text = hlctrace("export", lab.trace(events), "--format", "perfetto").expect(CLEAN).stdout
    with Browser(lab.folder / "profile") as browser:
        browser.call("Page.navigate", url=TRACE_ENGINE)
        wait_for(lambda: str(browser.value("location.href")) == TRACE_ENGINE, "DevTools' trace engine")
        flows = browser.value(f"{BIND_FLOWS}({json.dumps(TRACE_ENGINE)}, {json.dumps(text)})")
    arrows = [tuple((names[end["pid"]], end["args"]["event"]) for end in flow) for flow in flows]
    assert sorted(arrows) == sorted(edges(events))


def test_perfetto_has_exact_times_from_the_start_and_counters_that_end_at_the_exit(lab: Lab) -> None:
    names, exported = perfetto(lab, [
        {"proc": "a", "t": EPOCH, "start": True}, {"proc": "a", "t": EPOCH + 1501, "set": {"v": -7}},
        {"proc": "b", "t": EPOCH + 10 ** 9, "set": {"w": 2}}, {"proc": "a", "t": EPOCH + 2000, "exit": True}])
    assert [(names[each["pid"]], each["name"], each["ts"] * 1000, each["args"]["value"])
            for each in exported if each["ph"] == "C"] == [
        ("a", "v", 0, 0), ("a", "v", 1501, -7), ("a", "v", 2000, 0), ("b", "w", 10 ** 9, 2)]


@pytest.mark.parametrize("seed", range(4))
def test_shiviz_has_the_true_vector_clocks(lab: Lab, seed: int) -> None:
    events = tangle(seed, 300, NAMES)
    origins = {receive: send for send, receive in edges(events)}
    wanted: dict[Place, Counter[str]] = {}
    for proc, number in places(events):
        causes = (proc, number - 1), origins.get((proc, number))
        wanted[proc, number] = Counter({proc: number})
        for cause in causes:
            wanted[proc, number] |= wanted.get(cause or ("", 0), Counter())

    text = hlctrace("export", lab.trace(events), "--format", "shiviz").expect(CLEAN).stdout
    pattern, delimiter, log = text.split("\n", 2)
    assert not delimiter and not re.search("[<>&]", log)
    found = [(unquote(match["host"]), {unquote(host): count for host, count in json.loads(match["clock"]).items()})
             for match in re.finditer(pattern.replace("(?<", "(?P<"), log)]
    assert len(found) == len(events)
    assert {(host, clock[host]): clock for host, clock in found} == {key: dict(each) for key, each in wanted.items()}


def solvers_find(lab: Lab, events: list[Json], *words: str) -> bool:
    """Whether there is a violation, on which z3, cvc5 and check must agree."""
    trace, formula = lab.trace(events), lab.folder / "formula.smt2"
    hlctrace("export", trace, "--format", "smt2", "-o", formula, "--force", *words).expect(CLEAN)
    status = hlctrace("check", trace, *words).status
    assert status in (CLEAN, VIOLATION)
    for solver in ("z3", "cvc5"):
        assert run(solver, formula).expect(0).stdout.split() == ["sat" if status == VIOLATION else "unsat"], solver
    return status == VIOLATION


def test_solvers_give_the_papers_answers(lab: Lab) -> None:
    assert not solvers_find(lab, turns(5, *HOSTILE), "-e", TWO, "--epsilon", "5ns")
    assert solvers_find(lab, turns(5, *HOSTILE), "-e", TWO, "--epsilon", "6ns")
    assert not solvers_find(lab, turns(5) + message("m", "p1", 51, "p2", 54), "-e", TWO, "--epsilon", "inf")


@pytest.mark.parametrize("clock", ["physical", "hlc"])
def test_solvers_give_our_verdict_on_random_traces(lab: Lab, clock: str) -> None:
    predicates = ["all(v)", "sum(v) == 3 && a.v * 2 > b.v", "exists(x, y: x.v && y.v) && max(v) - min(v) == 0"]
    answers = {solvers_find(lab, tangle(seed, 40, ["a", "b", "c"], EPOCH), "-e", predicates[seed % 3],
                            "--epsilon", "6ns", "--clock", clock) for seed in range(9)}
    assert answers == {True, False}


@pytest.mark.parametrize("predicate, margin", [
    ("count(held[k]) >= 2", 6), ("count(held['b'] && role == 'boss') >= 2", 6), ("count(held[k]) >= 2 for 10ns", 15),
    ("count(abs(held[k] - 3) % 2 == 0 && (prev(held[k]) & 1) / 1 == 0) >= 2", 6),
])
def test_solvers_agree_on_keys_strings_and_durations(lab: Lab, predicate: str, margin: int) -> None:
    events: list[Json] = [{"proc": proc, "t": at, "set": {"role": "boss"}} for proc in ("p1", "p2") for at in (0, 200)]
    events = sorted(events + lease("p1", "a", 10, 20) + lease("p1", "b", 45, 50) + lease("p2", "b", 55, 60),
                    key=lambda event: int(event["t"]))
    assert not solvers_find(lab, events, "-e", predicate, "--epsilon", f"{margin - 1}ns")
    assert solvers_find(lab, events, "-e", predicate, "--epsilon", f"{margin}ns")


def test_an_export_names_what_it_lacks_and_warns_of_doubts(lab: Lab) -> None:
    trace = lab.trace(turns(5) + [{"proc": "p1", "t": 70, "lost": 3}])
    assert "--format" in hlctrace("export", trace).expect(ERROR).stderr
    assert "--epsilon" in hlctrace("export", trace, "--format", "smt2", "-e", TWO).expect(ERROR).stderr
    assert "warning: " in hlctrace("export", trace, "--format", "shiviz", "-o", lab.folder / "log").expect(CLEAN).stderr
    assert "--force" in hlctrace("export", trace, "--format", "shiviz", "-o", lab.folder / "log").expect(ERROR).stderr
