"""Names that differ only in case, outer spaces or Unicode form stay apart, with a warning."""

import base64

import pytest

from harness import CLEAN, HLCTRACE, VIOLATION, Json, Lab, hlctrace, run

SPELLINGS = [("node1", "Node1"), ("node1", "node1 "), ("node1", "\u00a0node1"), ("zo\u00eb", "zoe\u0308"),
             ("stra\u00dfe", "STRASSE"), ("node1", "node\uff11"), ("node1", "\ufeffnode1"), ("\u0436", "\u0416")]


def story(kind: str, one: str, other: str) -> list[Json]:
    pairs: dict[str, tuple[Json, Json]] = {
        "processes": ({"proc": one}, {"proc": other}), "variables": ({"set": {one: 1}}, {"set": {other: 1}}),
        "hosts": ({"host": one}, {"host": other}), "messages": ({"send": one}, {"recv": other})}
    first, second = pairs[kind]
    return [{"proc": "a", "t": 1, **first}, {"proc": "b", "t": 2, **second}]


def warnings(lab: Lab, events: list[Json]) -> list[str]:
    outcome = hlctrace("check", lab.trace(events), "-e", "false", "--epsilon", "1s").expect(CLEAN)
    return [line for line in outcome.stderr.splitlines() if "differ only" in line or "pairs of names" in line]


def shown(name: str) -> str:
    return '"' + "".join(each if each.isascii() else f"\\u{ord(each):04x}" for each in name) + '"'


@pytest.mark.parametrize("kind", ["processes", "variables", "hosts", "messages"])
def test_the_warning_shows_both_spellings(lab: Lab, kind: str) -> None:
    for one, other in SPELLINGS:
        (warning,) = warnings(lab, story(kind, one, other))
        assert f"warning: {shown(one)} and {shown(other)} are taken for two {kind}" in warning
    for one, other in [("node1", "node1"), ("node1", "node2"), ("zoe", "zo\u00eb"), ("node 1", "node1")]:
        assert not warnings(lab, story(kind, one, other))


def test_a_key_that_is_ignored_for_its_spelling_is_named(lab: Lab) -> None:
    (warning,) = warnings(lab, [{"proc": "a", "t": 1, "Set": {"v": 1}, "Level": "info", "level": "info"}])
    assert '"set" and "Set"' in warning


def test_ids_that_all_have_their_sends_may_differ_in_case(lab: Lab) -> None:
    ids = [base64.b64encode(number.to_bytes(3, "big")).decode() for number in range(64)]
    assert not warnings(lab, [{"proc": proc, "t": number, key: name} for number, name in enumerate(ids)
                              for proc, key in (("a", "send"), ("b", "recv"))] + [{"proc": "b", "t": 99, "recv": "x"}])


def test_a_flood_is_counted(lab: Lab) -> None:
    found = warnings(lab, [{"proc": f"{letter}{number}", "t": 1} for number in range(50) for letter in "pP"])
    assert len(found) == 11 and "50 pairs" in found[-1]


def test_every_command_warns_also_of_a_recording(lab: Lab) -> None:
    trace, recording = lab.trace(story("variables", "leader", "Leader")), lab.folder / "run.hlct"
    for words in (["convert", trace, "-o", recording], ["dump", recording], ["skew", trace],
                  ["monitor", trace, "-e", "false", "--epsilon", "1s"]):
        assert hlctrace(*map(str, words)).expect(CLEAN).stderr.count("differ only") == 1


@pytest.mark.parametrize("kind", ["processes", "messages"])
def test_a_monitor_warns_of_what_comes_through_a_pipe(lab: Lab, kind: str) -> None:
    piped = run("sh", "-c", 'cat "$1" | "$0" monitor - -e false --epsilon 1s', HLCTRACE,
                lab.trace(story(kind, "one", "One")))
    assert piped.expect(CLEAN).stderr.count(f"taken for two {kind}") == 1


def test_a_predicate_file_in_a_code_page_gets_a_warning_unless_only_a_comment_shows_it(lab: Lab) -> None:
    trace, predicates = lab.trace(story("variables", "v", "v")), lab.folder / "bad.txt"
    for encoding, name, warned in [("utf-8", "\u00e9lu", False), ("cp1252", "elu", False),
                                   ("cp1252", "\u00e9lu", True)]:
        predicates.write_text(f"# \u00e9t\u00e9\n{name}: any(v)\n", encoding)
        stderr = hlctrace("check", trace, "-E", predicates, "--epsilon", "0").expect(VIOLATION).stderr
        assert ("bad.txt:2: the text is not UTF-8" in stderr) == warned
