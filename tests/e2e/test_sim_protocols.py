"""Each simulated protocol keeps its promises at any skew, and its bug is found."""

from pathlib import Path

import pytest

from harness import CLEAN, ERROR, Json, Lab, Word, dump, hlctrace

PROTOCOLS = ["raft", "quorum", "lock", "semaphore", "rwlock", "keylock", "lease", "handover", "bank"]
SKEW_NS = 500_000


def margins(lab: Lab, protocol: str, *words: Word) -> list[Json]:
    trace, predicates = lab.folder / "run.hlct", lab.folder / "predicates.txt"
    predicates.write_text(hlctrace("sim", protocol, *words, "--print-predicates").expect(CLEAN).stdout)
    hlctrace("sim", protocol, *words, "-o", trace).expect(CLEAN)
    return hlctrace("margin", trace, "-E", predicates, "--format", "json").expect(CLEAN).lines("margin")


@pytest.mark.parametrize("processes", [5, 10])
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_healthy_run_is_safe_at_any_skew_beside_a_silent_process(lab: Lab, protocol: str, processes: int) -> None:
    found = margins(lab, protocol, "-n", processes, "--bystanders", 1, "--duration", "6s")
    assert {margin["margin_ns"] for margin in found} == {None}


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_bug_is_found_within_the_clocks_true_skew(lab: Lab, protocol: str, seed: int) -> None:
    first, *_ = margins(lab, protocol, "-n", 5, "--seed", seed, "--duration", "2s", "--bug")
    assert first["margin_ns"] <= SKEW_NS


def test_leases_without_messages_are_safe_only_within_their_guard(lab: Lab) -> None:
    (found,) = margins(lab, "lease", "--rate", 0, "--duration", "12s")
    assert abs(found["margin_ns"] - 2_000_000_000) <= SKEW_NS


def test_a_bystander_sets_its_own_variable_and_exchanges_nothing(tmp_path: Path) -> None:
    hlctrace("sim", "lock", "--bystanders", 1, "-o", tmp_path / "run.hlct").expect(CLEAN)
    events = [event for event in dump(tmp_path / "run.hlct") if event["proc"] == "b1"]
    assert {name for event in events for name in event.get("set", ())} == {"beats"}
    assert not [event for event in events if "send" in event or "recv" in event]


@pytest.mark.parametrize("option, cause", [("--bug", "no bug to inject"), ("--print-predicates", "not a protocol")])
def test_the_papers_workloads_refuse_the_options_of_a_protocol(option: str, cause: str) -> None:
    assert cause in hlctrace("sim", "ring", option).expect(ERROR).stderr
