"""The detector through the command line, on the simulator's workloads."""

from __future__ import annotations

from pathlib import Path

import pytest
from harness import CLEAN, INCONCLUSIVE, VIOLATION, Json, Word, hlctrace


def simulate(folder: Path, *words: Word) -> tuple[Path, Json]:
    path = folder / "trace.hlct"
    (totals,) = hlctrace("sim", *words, "-o", path, "--format", "json").expect(CLEAN).lines()
    return path, totals


def findings(trace: Path, predicate: str, *words: Word) -> list[Json]:
    outcome = hlctrace("check", trace, "-e", predicate, "--epsilon", "10ms", "--format", "json", *words)
    return outcome.expect(VIOLATION).lines("violation")


@pytest.mark.parametrize("engine", ["auto", "z3", "paper"])
def test_each_overrun_of_a_time_slot_is_one_finding(tmp_path: Path, engine: str) -> None:
    trace, totals = simulate(tmp_path, "slots", "--duration", "8s", "--rate", 0, "--overrun-chance", "0.2")
    found = findings(trace, "count(v) >= 2", "--engine", engine)
    assert len(found) == totals["overruns"] > 5
    assert {finding["skew_ns"] for finding in found} == {9_000_001}


def test_threads_change_neither_the_findings_nor_their_snapshots(tmp_path: Path) -> None:
    trace, _ = simulate(tmp_path, "boolean", "--duration", "500ms", "--beta", "0.002", "--rate", 300)
    one, three = (findings(trace, "sum(v) * count(v) >= 100", "--engine", "z3", "--jobs", jobs) for jobs in (1, 3))
    assert one == three and len(one) > 1
    assert [finding["skew_ns"] for finding in one] == [finding["skew_ns"] for finding in findings(trace, "all(v)")]


@pytest.mark.parametrize("predicate, engine, work", [
    ("count(v) >= 2", "auto", " 0 windows"), ("sum(v) * count(v) >= 2", "z3", "calls to Z3")])
def test_a_token_ring_has_no_margin(tmp_path: Path, predicate: str, engine: str, work: str) -> None:
    trace, _ = simulate(tmp_path, "ring", "--duration", "2s")
    outcome = hlctrace("margin", trace, "-e", predicate, "--engine", engine, "--format", "json", "-v").expect(CLEAN)
    assert [line["margin_ns"] for line in outcome.lines("margin")] == [None]
    assert work in outcome.stderr


def test_a_solver_time_out_is_inconclusive(tmp_path: Path) -> None:
    trace, _ = simulate(tmp_path, "ring", "--duration", "100ms")
    outcome = hlctrace("check", trace, "-e", "count(v) >= 2", "--epsilon", "10ms", "--engine", "z3",
                       "--solver-timeout", "1ns").expect(INCONCLUSIVE)
    assert "--solver-timeout" in outcome.stdout
