"""hlctrace monitor on standard input, FIFOs and files."""

from __future__ import annotations

import os
import signal
from pathlib import Path

import pytest

from fleet_lab import JSON, OVERLAP, PATIENT, doubts, findings, overlap, slots, start_node
from harness import CLEAN, ERROR, HLCTRACE, INCONCLUSIVE, VIOLATION, Child, Lab, hlctrace

TWO_AT_ONCE = ["-e", "count(v) >= 2", "--epsilon", "10ms", *JSON]


def simulate(path: Path, workload: str) -> Path:
    hlctrace("sim", workload, "--duration", "5s", "--rate", "0", "-o", path).expect(CLEAN)
    return path


def fifo(lab: Lab, name: str) -> Path:
    os.mkfifo(lab.folder / name)
    return lab.folder / name


@pytest.mark.parametrize("name", ["slots.hlct", "slots.jsonl"])
def test_a_pipe_and_a_file_give_the_findings_of_check(lab: Lab, name: str) -> None:
    trace = simulate(lab.folder / name, "slots")
    checked = hlctrace("check", trace, *TWO_AT_ONCE).expect(VIOLATION)
    piped = hlctrace("monitor", "-", *TWO_AT_ONCE, stdin=trace.read_bytes()).expect(VIOLATION)
    assert len(findings(checked)) > 1
    assert [one["skew_ns"] for one in findings(piped)] == [one["skew_ns"] for one in findings(checked)]
    assert hlctrace("monitor", trace, *TWO_AT_ONCE).expect(VIOLATION).stdout == checked.stdout


def test_without_a_predicate_it_prints_the_events(lab: Lab) -> None:
    trace = lab.trace([{"proc": "p", "t": 5, "set": {"v": 42}}])
    (event,) = hlctrace("monitor", "-", *JSON, stdin=trace.read_bytes()).expect(CLEAN).lines()
    assert event["set"] == {"v": 42}


def test_a_pipe_that_breaks_off_is_never_clean(lab: Lab) -> None:
    whole = simulate(lab.folder / "ring.hlct", "ring").read_bytes()
    hlctrace("monitor", "-", *TWO_AT_ONCE, stdin=whole).expect(CLEAN)
    cut = hlctrace("monitor", "-", *TWO_AT_ONCE, stdin=whole[:-1]).expect(INCONCLUSIVE)
    assert doubts(cut) == [("broken_off", "standard input broke off before its recording ended")]


def test_it_says_which_pipes_it_waits_for_and_checks_nothing_without_them(lab: Lab) -> None:
    pipes = [fifo(lab, name) for name in ("first", "second")]
    monitor = lab.start(HLCTRACE, "monitor", simulate(lab.folder / "ring.hlct", "ring"), *pipes, *TWO_AT_ONCE)
    monitor.await_line(f"waiting for {pipes[0]}, {pipes[1]}")
    outcome = monitor.stop().expect(INCONCLUSIVE)
    assert "nothing was checked" in outcome.stderr and not outcome.stdout


@pytest.mark.parametrize("words, cause", [
    ([], "name a stream"),
    (["-", "--hosts", "2"], "--hosts is for a run on a NATS server"),
    (["-", "--silence", "1ms"], "--silence must be at least 1 s"),
    (["-", "--distribute"], "add --queue"),
    (["nats:///drill"], "names no server"),
    (["nats://127.0.0.1"], "must end in the name of a run"),
])
def test_a_wrong_command_line_is_explained(words: list[str], cause: str) -> None:
    assert cause in hlctrace("monitor", *words, *TWO_AT_ONCE).expect(ERROR).stderr


def start_three(lab: Lab, *words: str) -> tuple[Child, list[Child], list[Child]]:
    """A monitor, and the nodes and recorders of hosts a, b and c."""
    pipes = [fifo(lab, name) for name in "abc"]
    monitor = lab.start(HLCTRACE, "monitor", *pipes, *words)
    nodes = [start_node(lab) for _ in pipes]
    recorders = [lab.attach("-p", f"{pipe.name}={node.pid}", "--no-messages", "--host", pipe.name, "-o", pipe)
                 for pipe, node in zip(pipes, nodes)]
    monitor.await_line("monitoring 3 processes on a, b, c")
    return monitor, nodes, recorders


@pytest.mark.privileged
def test_a_silent_host_is_named_and_holds_nobody_up(lab: Lab) -> None:
    monitor, (a, b, c), recorders = start_three(lab, *OVERLAP, "--silence", "2s")
    overlap(a, c, 1)
    monitor.await_line('"violation"')
    recorders[2].process.send_signal(signal.SIGSTOP)
    monitor.await_line(f"host c ({lab.folder}/c) has been silent for 2 s")
    overlap(a, b, 2)
    monitor.await_line('"slot":2')
    for recorder in recorders[:2]:
        recorder.stop().expect(CLEAN)
    outcome = monitor.wait().expect(VIOLATION)
    assert slots(outcome)[0] == 1 and ("silent_host", f"host c ({lab.folder}/c) fell silent") in doubts(outcome)


@pytest.mark.privileged
def test_ctrl_c_is_clean_up_to_where_the_hosts_have_got(lab: Lab) -> None:
    monitor, (a, _, _), recorders = start_three(lab, "-e", "any(slot)", "-e", "any(slot < 0)", *OVERLAP[2:], *PATIENT)
    a.ask("slot 1")
    monitor.await_line('"violation"')
    # The pipes all break before the monitor wakes, as when Ctrl-C ends each ssh first.
    monitor.process.send_signal(signal.SIGSTOP)
    monitor.process.send_signal(signal.SIGINT)
    for recorder in recorders:
        recorder.stop(signal.SIGKILL)
    outcome = monitor.stop(signal.SIGCONT).expect(VIOLATION)
    assert outcome.summary["predicates"][1]["verdict"] == "clean" and "checked up to" in outcome.stderr


@pytest.mark.privileged
def test_ctrl_c_is_not_clean_while_a_host_is_stuck(lab: Lab) -> None:
    monitor, _, recorders = start_three(lab, *OVERLAP, "--silence", "4s")
    for recorder in recorders:
        recorder.process.send_signal(signal.SIGSTOP)
    monitor.await_line("has been silent")
    outcome = monitor.stop().expect(INCONCLUSIVE)
    assert "nothing has come from host" in outcome.stderr and "interrupted" in dict(doubts(outcome))


@pytest.mark.privileged
def test_epsilon_auto_adds_the_bounds_that_the_hosts_send(lab: Lab) -> None:
    """Each recorder finds a stand-in for chronyc, which tells of an offset and nothing else."""
    pipes = [fifo(lab, name) for name in "ab"]
    monitor = lab.start(HLCTRACE, "monitor", *pipes, "-e", "any(slot)", "--epsilon", "auto", *JSON, *PATIENT)
    recorders = []
    for pipe, offset in zip(pipes, ("0.002", "0.003")):
        chronyc = lab.folder / f"bin-{pipe.name}" / "chronyc"
        chronyc.parent.mkdir()
        chronyc.write_text(f"#!/bin/sh\necho 0,peer,2,0,{offset},0,0,0,0,0,0,0,1,Normal\n")
        chronyc.chmod(0o755)
        recorders.append(lab.attach("-p", start_node(lab).pid, "--no-messages", "--host", pipe.name, "-o", pipe,
                                    prefix=["env", f"PATH={chronyc.parent}"]))
    chosen = monitor.await_line("--epsilon auto chose")
    assert "b was within 3 ms" in chosen and "a was within 2 ms" in chosen
    for recorder in recorders:
        recorder.stop().expect(CLEAN)
    assert monitor.wait().expect(CLEAN).summary["epsilon_ns"] >= 5_000_000
