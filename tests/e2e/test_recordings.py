"""Recordings on bad days, through the command line."""

import gzip
import random
import re
from pathlib import Path

import pytest

from harness import CLEAN, ERROR, HLCTRACE, INCONCLUSIVE, ROOT, Json, Lab, Outcome, Word, dump, hlctrace, run

SAMPLE = ROOT / "tests/samples/version1.hlct"


def simulate(lab: Lab, *words: Word, name: str = "sim.hlct") -> Path:
    hlctrace("sim", *words, "-o", lab.folder / name).expect(CLEAN)
    return lab.folder / name


def check(trace: Path | str, stdin: bytes = b"") -> Outcome:
    return hlctrace("check", trace, "-e", "count(v) >= 2", "--epsilon", "10ms", "--format", "json", stdin=stdin)


def essence(outcome: Outcome) -> tuple[int, list[Json], Json]:
    findings = [{"skew_ns": finding["skew_ns"], "holders": {name: state["events"] for name, state in
                                                            finding["snapshot"].items() if state["values"].get("v")}}
                for finding in outcome.lines("violation")]
    keys = ("verdict", "violations", "events", "messages", "unmatched", "lost")
    return outcome.status, findings, {key: outcome.summary[key] for key in keys}


def flipped(data: bytes, at: int) -> bytes:
    return data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1:]


def test_a_recording_reads_alike_from_a_file_a_pipe_and_gzip(lab: Lab) -> None:
    path = simulate(lab, "slots", "--duration", "2s")
    expected = hlctrace("dump", path).expect(CLEAN).stdout
    for content in (path.read_bytes(), gzip.compress(path.read_bytes(), 1)):
        assert hlctrace("dump", "-", stdin=content).expect(CLEAN).stdout == expected
    unspooled = run(HLCTRACE, "dump", "-", stdin=path.read_bytes(), env={"TMPDIR": str(lab.folder / "none")})
    assert "TMPDIR" in unspooled.expect(ERROR).stderr


def test_recordings_joined_with_cat_are_told_apart(lab: Lab) -> None:
    path = simulate(lab, "ring", "--duration", "10ms")
    joined = hlctrace("dump", "-", stdin=SAMPLE.read_bytes() + path.read_bytes())
    assert joined.expect(CLEAN).lines() == dump(SAMPLE, path)


def test_convert_keeps_sockets_and_recorders(lab: Lab) -> None:
    hlctrace("convert", SAMPLE, "-o", lab.folder / "copy.hlct").expect(CLEAN)
    # Only each process's own order is fixed.
    original, copy = (sorted(dump(path), key=lambda line: str(line["proc"]))
                      for path in (SAMPLE, lab.folder / "copy.hlct"))
    assert [line.pop("doubts") for line in copy if "doubts" in line] == \
        [line.pop("doubts") for line in original if "doubts" in line]
    assert copy == original
    assert {line["host"] for line in copy if "host" in line} == {"db-1", "db-2"}
    sends = [line["send"] for line in copy if "send" in line]
    assert len(set(sends)) == 8 and [line["recv"] in sends for line in copy if "recv" in line] == [True] * 7


def test_a_damaged_clean_recording_is_neither_clean_nor_a_violation(lab: Lab) -> None:
    data = simulate(lab, "ring", "--duration", "6s").read_bytes()
    check("-", data).expect(CLEAN)
    blocks = [match.start() for match in re.finditer(b"HLCT\x01", data)]
    assert len(blocks) > 30
    del blocks[8:-4]
    for at in (*blocks, *(start - 1 for start in blocks[1:]), len(data) - 1):
        check("-", flipped(data, at)).expect(INCONCLUSIVE)
        assert check("-", data[:at]).status in (INCONCLUSIVE, ERROR)
    check("-", data + b"\n").expect(INCONCLUSIVE)
    check("-", gzip.compress(data, 1)[:-2]).expect(INCONCLUSIVE)


@pytest.mark.parametrize("seed", range(3))
def test_the_dump_of_a_damaged_recording_checks_as_the_recording_does(lab: Lab, seed: int) -> None:
    path = simulate(lab, "slots", "--duration", "3s", "--rate", "700", "--delay", "20ms", "--overrun-chance", "0.5",
                    "--seed", seed)
    data = path.read_bytes()
    whole = essence(check(path))
    assert essence(check("-", hlctrace("dump", path).stdout.encode())) == whole
    at = random.Random(seed).randrange(len(data) // 3, 2 * len(data) // 3)
    for damaged, warning in ((flipped(data, at), "is damaged"), (data[:at], "breaks off")):
        path.write_bytes(damaged)
        dumped = hlctrace("dump", path).expect(INCONCLUSIVE)
        assert f"warning: {path} {warning}" in dumped.stderr
        partial = essence(check(path))
        assert 0 < len(partial[1]) < len(whole[1])
        assert essence(check("-", dumped.stdout.encode())) == partial
        hlctrace("convert", path, "-o", lab.folder / "copy.hlct", "--force").expect(INCONCLUSIVE)
        assert essence(check(lab.folder / "copy.hlct")) == partial


def test_a_file_that_cannot_grow_is_named_and_stays_readable(lab: Lab) -> None:
    path = lab.folder / "full.hlct"
    outcome = run("prlimit", "--fsize=200000", HLCTRACE, "sim", "ring", "--duration", "10s", "-o", path)
    assert f"cannot write {path}: the file has reached its size limit" in outcome.expect(ERROR).stderr
    assert check(path).expect(INCONCLUSIVE).summary["events"] > 10000


def test_a_closed_pipe_ends_dump_with_a_message(lab: Lab) -> None:
    outcome = run("bash", "-o", "pipefail", "-c", '"$0" dump "$1" | head -n 1', HLCTRACE, simulate(lab, "ring"))
    assert "its reader has closed the pipe" in outcome.expect(ERROR).stderr and len(outcome.lines()) == 1


def test_memory_does_not_grow_with_the_length(lab: Lab) -> None:
    """Three million events would need far more than this as a list."""
    cap: list[Word] = ["prlimit", f"--data={48 << 20}", HLCTRACE]
    run(*cap, "sim", "ring", "--duration", "140s", "-o", lab.folder / "long.hlct").expect(CLEAN)
    copied = run(*cap, "convert", lab.folder / "long.hlct", "-o", "/dev/null").expect(CLEAN)
    assert int(copied.stderr.split()[2]) > 3_000_000


@pytest.mark.privileged
def test_real_traffic_is_compact_and_two_recorders_survive_dump_and_convert(lab: Lab) -> None:
    server = lab.start("redis-server", "--bind", "127.0.0.1", "--port", 7011, "--save", "")
    server.await_line("Ready to accept connections")
    paths = [lab.folder / "server.hlct", lab.folder / "client.hlct"]
    tracer = lab.attach("-p", f"server={server.pid}", "--var", "v=1@setCommand", "--var", "v=0@setCommand:return",
                        "-o", paths[0])
    hlctrace("-o", paths[1], "--clock-offset", "2ms", "--", "redis-benchmark", "-p", 7011, "-t", "set", "-n", 3000,
             "-c", 2, "-q").expect(CLEAN)
    tracer.stop().expect(CLEAN)
    for path in paths:
        events = len(dump(path))
        assert events >= 6000 and path.stat().st_size <= 12 * events

    def totals(*traces: Path) -> tuple[int, list[Json], Json]:
        return essence(hlctrace("check", *traces, "-e", "server.v", "--epsilon", "3ms", "--format", "json"))

    expected = totals(*paths)
    assert expected[1] and expected[2]["messages"] >= 6000
    hlctrace("convert", *paths, "-o", lab.folder / "both.hlct").expect(CLEAN)
    assert totals(lab.folder / "both.hlct") == totals(lab.trace(dump(*paths))) == expected
