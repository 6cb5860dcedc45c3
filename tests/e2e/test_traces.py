"""Trace lines as people save them, their limits, and what dump and convert make of them."""

import gzip
import json
import random
from collections.abc import Callable, Iterable
from pathlib import Path

import pytest

from harness import CLEAN, ERROR, HLCTRACE, INCONCLUSIVE, VIOLATION, Json, Lab, Outcome, dump, hlctrace, run

FIGURE_A: list[Json] = [
    {"proc": "pé", "t": 45, "set": {"v": 1}},
    {"proc": "pé", "t": 50, "set": {"v": 0}},
    {"proc": "p2", "t": 55, "set": {"v": 1}},
    {"proc": "p2", "t": 60, "set": {"v": 0}},
]
TEXT = "".join(json.dumps(event, ensure_ascii=False) + "\n" for event in FIGURE_A)
HALF = TEXT.index('{"proc": "p2"')

REPORTS_A: list[Json] = [
    {"proc": "p1", "var": "v", "value": False, "from": [0, 0], "to": [45, 0]},
    {"proc": "p1", "var": "v", "value": True, "from": [45, 0], "to": [50, 0]},
    {"proc": "p2", "var": "v", "value": False, "from": [0, 0], "to": [55, 0]},
    {"proc": "p2", "var": "v", "value": True, "from": [55, 0], "to": [60, 0]},
]
REPORTS_B = [*REPORTS_A, {"proc": "p2", "sender": "p1", "sent": [51, 0], "received": [54, 0]}]

SAVED_AS = {
    "plain": TEXT.encode(),
    "bom": TEXT.encode("utf-8-sig"),
    "joined boms": TEXT[:HALF].encode("utf-8-sig") + TEXT[HALF:].encode("utf-8-sig"),
    **{name: ("\ufeff" + TEXT).encode(name) for name in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")},
    **{f"bare {name}": TEXT.encode(name) for name in ("utf-16-le", "utf-16-be")},
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "blank lines": ("\n" + TEXT.replace("\n", "\n \t\n")).encode(),
    "no final newline": TEXT.rstrip().encode(),
    "pretty array": json.dumps(FIGURE_A, indent=2).encode(),
    "pretty objects": "".join(json.dumps(event, indent=2) for event in FIGURE_A).encode(),
    "floats": TEXT.replace('"v": 1', '"v": 1.0').replace("45", "45.0").replace("50", "5e1").encode(),
    "zones": TEXT.replace("45", '"1970-01-01T02:00:00.000000045+02:00"').replace("55", '"55"').encode(),
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "gzip members": gzip.compress(TEXT[:HALF].encode()) + gzip.compress(TEXT[HALF:].encode()),
}


def margin(*traces: Path | str, stdin: bytes = b"") -> int | None:
    outcome = hlctrace("margin", *traces, "-e", "all(v)", "--format", "json", stdin=stdin)
    (line,) = outcome.expect(CLEAN).lines("margin")
    answer: int | None = line["margin_ns"]
    return answer


def unordered(events: Iterable[Json]) -> list[str]:
    return sorted(json.dumps(event, sort_keys=True) for event in events)


@pytest.mark.parametrize("form", SAVED_AS)
def test_lines_read_alike_however_they_were_saved(lab: Lab, form: str) -> None:
    assert hlctrace("dump", "-", stdin=SAVED_AS[form]).expect(CLEAN).lines() == dump(lab.trace(FIGURE_A))


def test_lines_may_be_shuffled_over_files_and_standard_input(lab: Lab) -> None:
    packed = lab.folder / "second.gz"
    packed.write_bytes(gzip.compress(json.dumps(FIGURE_A[2]).encode()))
    assert margin(lab.trace([FIGURE_A[3], FIGURE_A[1]]), packed, "-", stdin=json.dumps(FIGURE_A[0]).encode()) == 6


def test_the_papers_reports_give_the_margins_of_its_figure(lab: Lab) -> None:
    assert margin(lab.trace(REPORTS_A)) == 6
    assert margin(lab.trace(reversed(REPORTS_B))) is None
    hlctrace("check", lab.trace(REPORTS_A), "-e", "all(v)", "--epsilon", "5ns").expect(CLEAN)
    hlctrace("check", lab.trace(REPORTS_A), "-e", "all(v)", "--epsilon", "6ns").expect(VIOLATION)
    hlctrace("check", lab.trace(REPORTS_B), "-e", "all(v)", "--epsilon", "inf").expect(CLEAN)


@pytest.mark.parametrize("content, cause", [
    (b"", "bad: the trace is empty"),
    (TEXT.encode() + b'{"proc":"p2","t":1.5}', "bad:5: 't' is 1.5, which has a fractional part"),
    (TEXT.encode("latin-1"), "bad:1: the text is not UTF-8"),
    (TEXT.encode("utf-16")[:-1], "bad:4: the text begins as UTF-16LE but ends inside a character"),
    (gzip.compress(TEXT.encode())[:-3], "bad: the gzip data is cut short"),
    (gzip.compress(TEXT.encode()) + TEXT.encode(), "bad: the gzip data is damaged"),
])
def test_a_bad_file_is_named_with_its_cause(lab: Lab, content: bytes, cause: str) -> None:
    (lab.folder / "bad").write_bytes(content)
    outcome = hlctrace("dump", lab.trace(FIGURE_A), lab.folder / "bad").expect(ERROR)
    assert cause in outcome.stderr and not outcome.stdout


def capped(*words: str | Path) -> Outcome:
    return run("prlimit", f"--as={400 << 20}", "--cpu=10", HLCTRACE, *words)


def bomb(start: bytes, filler: bytes) -> bytes:
    """Unpacks to 4 GiB."""
    return gzip.compress(start) + gzip.compress(filler * ((1 << 20) // len(filler))) * 4096


def many(line: str, count: int) -> bytes:
    return "".join(line.replace("N", str(number)) for number in range(count)).encode()


@pytest.mark.parametrize("make, cause", [
    (lambda: bomb(b'{"proc":"', b"a"), "longer than 4 MiB"),
    (lambda: bomb(b'{"x":[', b"0,"), "longer than 4 MiB"),
    (lambda: bomb(b"", b" \n"), "longer than 4 MiB"),
    (lambda: bomb(b'{"x":', b"["), "nested more than 64 deep"),
    (lambda: bomb(b"HLCT", b"\0"), "no part of a recording"),
    (lambda: many('{"proc":"pN","t":1}\n', 70000), "big:65537: more than 65536 processes"),
    (lambda: many('{"proc":"p","t":1,"set":{"vN":1}}\n', 5000), "big:4097: more than 4096 variables"),
    (lambda: json.dumps({"proc": "p" * 5000, "t": 1}).encode(), "the limit is 4096"),
])
def test_past_a_limit_comes_a_quick_refusal(lab: Lab, make: Callable[[], bytes], cause: str) -> None:
    (lab.folder / "big").write_bytes(make())
    assert cause in capped("dump", lab.folder / "big").expect(ERROR).stderr


def test_a_long_line_and_a_long_array_on_one_line_are_within_the_limits(lab: Lab) -> None:
    events = [{"proc": "p", "t": t, "note": "x" * (3_000_000 if t == 7 else 200)} for t in range(30000)]
    (lab.folder / "big").write_text(json.dumps(events))
    assert capped("dump", lab.folder / "big").expect(CLEAN).stdout.count("\n") == len(events)


def test_convert_keeps_every_line(lab: Lab) -> None:
    rng = random.Random(1)
    ids = ["m007", "m7", "m", "0", "00", "é\"\n1", "9" * 30, *(f"{rng.getrandbits(64):x}" for _ in range(200))]
    events: list[Json] = []
    for number, name in enumerate(ids):
        t = 1_700_000_000_000_000_000 + 1000 * number
        events.append({"proc": "a\tb", "t": t, "hlc": [t, 0], "send": name, "set": {"v": rng.getrandbits(64) - 2**63}})
        events += [{"proc": proc, "t": t + 1, "hlc": [t + 1, 0], "recv": name} for proc in "bc"[:number % 3]]
    hlctrace("convert", lab.trace(events), "-o", lab.folder / "a.hlct").expect(CLEAN)
    assert unordered(dump(lab.folder / "a.hlct")) == unordered(events)


def test_convert_keeps_messages_between_its_inputs(lab: Lab) -> None:
    first = lab.trace([{"proc": "a", "t": 1, "send": "m"}, {"proc": "a", "t": 2, "recv": "m", "set": {"v": 0}}], "a")
    hlctrace("convert", first, "-o", lab.folder / "a.hlct").expect(CLEAN)
    second = lab.trace([{"proc": "b", "t": 3, "recv": "m"}], "b")
    hlctrace("convert", lab.folder / "a.hlct", second, "-o", lab.folder / "ab.hlct").expect(CLEAN)
    summary = hlctrace("check", lab.folder / "ab.hlct", "-e", "any(v)", "--epsilon", "0", "--format", "json").summary
    assert (summary["messages"], summary["unmatched"]) == (2, 0)
    twice = hlctrace("convert", lab.folder / "a.hlct", first, "-o", lab.folder / "aa.hlct").expect(ERROR)
    assert "process a has events in both" in twice.stderr and not (lab.folder / "aa.hlct").exists()


def test_convert_replaces_a_file_only_by_force_and_never_its_input(lab: Lab) -> None:
    trace, output = lab.trace(FIGURE_A), lab.folder / "out.hlct"
    output.write_text("precious")
    assert "--force" in hlctrace("convert", trace, "-o", output).expect(ERROR).stderr
    hlctrace("convert", lab.trace([{"proc": "p"}], "bad"), "-o", output, "--force").expect(ERROR)
    assert output.read_text() == "precious"
    hlctrace("convert", trace, "-o", output, "--force").expect(CLEAN)
    assert output.stat().st_mode & 0o777 == 0o600
    assert "also an input" in hlctrace("convert", output, "-o", output, "--force").expect(ERROR).stderr
    assert margin(output) == 6
    assert "hlctrace dump" in hlctrace("convert", output, "-o", lab.folder / "out.jsonl").expect(ERROR).stderr


def test_a_loss_survives_dump_and_convert_without_being_their_failure(lab: Lab) -> None:
    trace = lab.trace([*FIGURE_A, {"proc": "p2", "t": 70, "lost": 3}])
    hlctrace("convert", trace, "-o", lab.folder / "a.hlct").expect(CLEAN)
    again = lab.trace(dump(lab.folder / "a.hlct"), "again")
    first, second = (hlctrace("check", path, "-e", "all(v)", "--epsilon", "5ns", "--format", "json")
                     .expect(INCONCLUSIVE).summary for path in (trace, again))
    assert first["lost"] == 3 and first == second


def test_dump_keeps_variables_that_were_never_set_and_processes_that_did_nothing(lab: Lab) -> None:
    trace = lab.trace([*FIGURE_A, {"proc": "p3", "t": 1, "declares": ["w"], "silent": {"p4": ["v"]}}])
    hlctrace("convert", trace, "-o", lab.folder / "a.hlct").expect(CLEAN)
    again = lab.trace(dump(lab.folder / "a.hlct"), "again")
    assert margin(again) is None
    hlctrace("check", again, "-e", "p3.w", "--epsilon", "0").expect(CLEAN)
