"""Keys, strings, prev and `for`, from the command line."""

import pytest

from fleet_lab import JSON, findings, start_node
from harness import CLEAN, ERROR, VIOLATION, Json, Lab, Outcome, Word, hlctrace
from stories import HOSTILE, TWO, lease, message, turns

ONE_HOLDER = "count(held[k]) >= 2"
LOCKS = (lease("a", "orders", 10, 20) + lease("b", "orders", 23, 30) + lease("b", "stock", 40, 60)
         + lease("c", "users", 45, 55) + lease("a", "stock", 50, 70))


def check(lab: Lab, events: list[Json], predicate: str, epsilon: str, *more: Word) -> Outcome:
    return hlctrace("check", lab.trace(events), "-e", predicate, "--epsilon", epsilon, *JSON, *more)


def margin(lab: Lab, events: list[Json], predicate: str) -> Json:
    (answer,) = hlctrace("margin", lab.trace(events), "-e", predicate, *JSON).lines("margin")
    return answer


def test_each_key_has_its_own_findings(lab: Lab) -> None:
    found = findings(check(lab, LOCKS, ONE_HOLDER, "5ns").expect(VIOLATION))
    assert [(each["key"], each["skew_ns"], each["lasted_ns"]) for each in found] == [("orders", 4, 0), ("stock", 0, 10)]
    assert found[0]["snapshot"]["a"]["values"] == {"held['orders']": 1}
    assert margin(lab, LOCKS, ONE_HOLDER)["key"] == "stock"
    assert margin(lab, LOCKS, "count(held['orders']) >= 2")["margin_ns"] == 4
    check(lab, LOCKS, "count(held['users']) >= 2", "inf").expect(CLEAN)


def test_a_monitor_gives_the_same_findings_by_key(lab: Lab) -> None:
    trace = lab.trace(LOCKS)
    words = ["-e", ONE_HOLDER, "--epsilon", "5ns", *JSON]
    wanted = findings(hlctrace("check", trace, *words))
    assert findings(hlctrace("monitor", "-", *words, stdin=trace.read_bytes()).expect(VIOLATION)) == wanted


def test_keys_and_strings_cannot_steer_the_terminal(lab: Lab) -> None:
    events = [{"proc": proc, "t": 1, "set": {"held": {HOSTILE[1]: HOSTILE[1]}}} for proc in "ab"]
    shown = hlctrace("check", lab.trace(events), "-e", ONE_HOLDER, "--epsilon", "0").expect(VIOLATION).stdout
    assert "for the key '<!--" in shown and not set(shown) & set("\x1b\x07\u202e")
    assert findings(check(lab, events, ONE_HOLDER, "0"))[0]["key"] == HOSTILE[1]


@pytest.mark.parametrize("predicate, hint", [
    ("count(held) >= 2", "held[k]"), ("any(role[k])", "has no keys"), ("any(role > 1)", "string"),
    ('any(role == "boss")', "single quotes"),
])
def test_a_variable_of_another_kind_is_an_error(lab: Lab, predicate: str, hint: str) -> None:
    events = LOCKS + [{"proc": "a", "t": 90, "set": {"role": "boss"}}]
    assert hint in check(lab, events, predicate, "0").expect(ERROR).stderr


@pytest.mark.parametrize("predicate, warning", [
    ("any(role == 'Boss')", "the nearest was 'boss'"), ("any(held['order'])", "no process set the key 'order'"),
    ("any(role == 2)", "held only strings"),
])
def test_a_string_or_key_that_never_occurs_gets_a_warning(lab: Lab, predicate: str, warning: str) -> None:
    events = LOCKS + [{"proc": "a", "t": 90, "set": {"role": "boss"}}]
    assert warning in " ".join(check(lab, events, predicate, "0").expect(CLEAN).summary["warnings"])


def test_prev_is_the_value_before_the_last_change(lab: Lab) -> None:
    events = [{"proc": "a", "t": at, "set": {"term": term}} for at, term in enumerate((3, 5, 5, 4, 4, 6))]
    (found,) = findings(check(lab, events, "any(term < prev(term))", "0").expect(VIOLATION))
    assert (found["snapshot"]["a"]["values"], found["lasted_ns"]) == ({"term": 4, "prev(term)": 5}, 2)


def test_skew_stretches_an_overlap_and_closes_a_gap(lab: Lab) -> None:
    edges = [{"proc": "p3", "t": at} for at in (0, 5000)]
    overlap, gap = turns(-30, at=1000, length=100) + edges, turns(30, at=1000, length=100) + edges
    assert margin(lab, overlap, f"{TWO} for 30ns")["margin_ns"] == 0
    assert margin(lab, overlap, f"{TWO} for 50ns")["margin_ns"] == 20
    assert margin(lab, gap, f"{TWO} for 50ns")["margin_ns"] == 80
    assert "finite --epsilon" in check(lab, gap, f"{TWO} for 50ns", "inf").expect(ERROR).stderr


@pytest.mark.parametrize("window", [[], ["--window", "1ns"], ["--window", "7ns"]])
@pytest.mark.parametrize("predicate", ["any(v)", "any(v) for 5ns"])
def test_how_long_it_lasted_does_not_depend_on_the_window(lab: Lab, predicate: str, window: list[str]) -> None:
    events: list[Json] = [{"proc": "a", "t": 10, "set": {"v": 1}}, {"proc": "a", "t": 100}]
    events += message("from the future", "b", 52, "a", 50) + message("another", "b", 12, "a", 10)
    events.sort(key=lambda event: int(event["t"]))
    (found,) = findings(check(lab, events, predicate, "3ns", "--clock", "physical", *window).expect(VIOLATION))
    assert found["lasted_ns"] == 90


@pytest.mark.privileged
def test_a_live_check_says_when_the_time_is_up_though_no_event_comes(lab: Lab) -> None:
    node = start_node(lab)
    checker = lab.attach("-p", f"a={node.pid}", "--no-messages", "-e", "any(slot == 7) for 300ms", "--epsilon", "1ms",
                         "--first", *JSON)
    node.ask("slot 7")
    (found,) = findings(checker.wait().expect(VIOLATION))
    assert found["lasted_ns"] + found["skew_ns"] >= 300_000_000
