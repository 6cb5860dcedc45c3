"""Keys and strings stay what they were, and stay text, through every form that a trace can take."""

import json
import re
from pathlib import Path
from urllib.parse import unquote

import pytest

from fleet_lab import JSON, Nats, blocks
from harness import CLEAN, Json, Lab, dump, hlctrace
from stories import HOSTILE

TEXTS = ["orders", "07x", "", "é", "\udcff", "\udcfe", "\\xff", *HOSTILE]
SETS: list[Json] = [{"held": {text: number, "7": text}, "role": text, "term": number}
                    for number, text in enumerate(TEXTS)] + [{"role": ["7"]}, {"role": 7}]
EVENTS = [{"proc": "p", "t": t, "set": each} for t, each in enumerate(SETS)]


def converted(lab: Lab) -> Path:
    hlctrace("convert", lab.trace(EVENTS), "-o", lab.folder / "keys.hlct").expect(CLEAN)
    return lab.folder / "keys.hlct"


def sets(lines: list[Json]) -> list[Json]:
    return [line["set"] for line in lines if "set" in line]


def test_dump_convert_and_a_monitors_pipe_keep_them(lab: Lab) -> None:
    recording = converted(lab)
    assert sets(dump(recording)) == SETS
    assert sets(hlctrace("monitor", "-", *JSON, stdin=recording.read_bytes()).expect(CLEAN).lines()) == SETS


@pytest.mark.privileged
def test_nats_keeps_them(lab: Lab) -> None:
    nats = Nats(lab)
    nats.publish("a", list(blocks(converted(lab))))
    assert sets(hlctrace("dump", nats.url()).expect(CLEAN).lines()) == SETS
    assert sets(hlctrace("monitor", nats.url(), "--hosts", 1, *JSON).expect(CLEAN).lines()) == SETS


@pytest.mark.parametrize("words", [["dump"], ["monitor"], ["monitor", *JSON], ["export", "--format", "perfetto"],
                                   ["export", "--format", "shiviz"]], ids=" ".join)
def test_none_can_steer_a_terminal(lab: Lab, words: list[str]) -> None:
    text = hlctrace(*words, converted(lab)).expect(CLEAN).stdout
    assert "owned" in text and not re.search("[\x00-\x09\x0b-\x1f\u202e\ufffd]", text)


def test_shiviz_spells_them_as_a_predicate_does_and_apart(lab: Lab) -> None:
    log = hlctrace("export", converted(lab), "--format", "shiviz").expect(CLEAN).stdout.split("\n", 2)[2]
    assert not re.search("[<>&]", log) and log.count("\n") == 2 * len(EVENTS)
    for words in ("held['orders'] = 0, held[7] = 'orders', role = 'orders'", r"held['\xff'] = 4", r"held['\\xff'] = 6"):
        assert words in unquote(log)


def test_perfetto_has_a_counter_for_each_key_and_string(lab: Lab) -> None:
    changes: list[Json] = [{"set": {"role": "leader", "held": {"a": 2, "7": 1}}}, {"set": {"role": "spare"}},
                           {"set": {"role": 5, "held": {"7": 0}}}, {"set": {"role": "leader"}}, {"exit": True}]
    trace = lab.trace({"proc": "p", "t": 1000 * t, **change} for t, change in enumerate(changes))
    exported = json.loads(hlctrace("export", trace, "--format", "perfetto").expect(CLEAN).stdout)["traceEvents"]
    counters: dict[str, list[tuple[int, int]]] = {}
    for each in exported:
        if each["ph"] == "C":
            counters.setdefault(each["name"], []).append((each["ts"], each["args"]["value"]))
    assert counters == {"role = 'leader'": [(0, 1), (1, 0), (3, 1), (4, 0)], "role = 'spare'": [(1, 1), (2, 0)],
                        "role": [(2, 5), (3, 0)], "held['a']": [(0, 2), (4, 0)], "held[7]": [(0, 1), (2, 0)]}
