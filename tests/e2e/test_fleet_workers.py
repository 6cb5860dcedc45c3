"""monitor --distribute and its workers."""

from __future__ import annotations

import signal
from pathlib import Path

import pytest

from fleet_lab import JSON, OVERLAP, PATIENT, Nats, blocks, doubts, findings, overlap, slots, start_node
from harness import CLEAN, HLCTRACE, INCONCLUSIVE, VIOLATION, Child, Json, Lab, Outcome, Word, hlctrace, wait_for

pytestmark = pytest.mark.privileged

NEEDS_Z3 = ["-e", "sum(v) * sum(v) == 4", "--epsilon", "10ms", "--engine", "z3", "--window", "50ms", *JSON]


def simulate(lab: Lab, seconds: int) -> Path:
    trace = lab.folder / "slots.hlct"
    hlctrace("sim", "slots", "-n", 4, "--duration", f"{seconds}s", "--rate", 20, "--overrun-chance", "0.3",
             "-o", trace).expect(CLEAN)
    return trace


def results(outcome: Outcome) -> list[Json]:
    """Which messages are still remembered around a finding depends on how soon its answer came."""
    return [{key: value for key, value in line.items() if key != "last_messages"} for line in outcome.lines()]


def start_worker(lab: Lab, nats: Nats) -> Child:
    worker = lab.start(HLCTRACE, "worker", nats.url(), "--jobs", 1)
    worker.await_line("working for")
    return worker


def queue_of(nats: Nats) -> Json:
    return nats.request("$JS.API.CONSUMER.INFO.hlctrace-jobs_drill.workers")


def freeze_with_a_job(nats: Nats, worker: Child) -> None:
    """Stopped, it keeps whichever job it has, or the next that its request brings."""
    def holds_job() -> bool:
        worker.process.send_signal(signal.SIGSTOP)
        if queue_of(nats).get("num_ack_pending"):
            return True
        worker.process.send_signal(signal.SIGCONT)
        return False
    wait_for(holds_job, "a job in hand")


def test_workers_share_the_windows_and_the_results_are_those_of_check(lab: Lab) -> None:
    nats, trace = Nats(lab), simulate(lab, 5)
    nats.publish("a", list(blocks(trace)))
    workers = [start_worker(lab, nats) for _ in range(2)]
    outcome = hlctrace("monitor", nats.url(), "--distribute", *NEEDS_Z3).expect(VIOLATION)
    assert results(outcome) == results(hlctrace("check", trace, *NEEDS_Z3)) and len(findings(outcome)) > 5
    solved = [int(worker.stop().expect(CLEAN).stderr.split("solved ")[1].split()[0]) for worker in workers]
    assert min(solved) > 0 and "workers solved" in outcome.stderr


def test_workers_know_keys_strings_and_durations(lab: Lab) -> None:
    nats = Nats(lab)
    trace = lab.trace([{"proc": proc, "t": 1000 * turn + at, "set": {"mode": {f"lock{turn % 2}": mode}}}
                       for turn in range(4) for proc, start in (("a", 0), ("b", 110))
                       for at, mode in ((start, "write"), (start + 100, ""))])
    words = ["-e", "count(mode[k] == 'write' && !prev(mode[k])) % 3 == 2 for 5ns", "--epsilon", "20ns",
             "--engine", "z3", *JSON]
    worker = start_worker(lab, nats)
    outcome = hlctrace("monitor", trace, "--queue", nats.url(), *words).expect(VIOLATION)
    assert results(outcome) == results(hlctrace("check", trace, *words))
    assert [(each["key"], each["skew_ns"]) for each in findings(outcome)] == [("lock0", 15), ("lock1", 15)] * 2
    assert int(worker.stop().expect(CLEAN).stderr.split("solved ")[1].split()[0]) > 0


def test_killing_a_worker_the_server_and_the_monitor_loses_no_finding(lab: Lab) -> None:
    nats, trace = Nats(lab), simulate(lab, 15)
    words: list[Word] = [HLCTRACE, "monitor", trace, "--queue", nats.url()]
    doomed = lab.start(*words, *NEEDS_Z3)
    doomed.await_line(f"no worker is there, so the check waits; start 'hlctrace worker {nats.url()}'")
    worker = start_worker(lab, nats)
    freeze_with_a_job(nats, worker)
    assert doomed.stop(signal.SIGKILL).status == -signal.SIGKILL
    monitor = lab.start(*words, *NEEDS_Z3)
    monitor.await_line("hlctrace: monitoring")
    nats.kill()
    nats.start()
    freeze_with_a_job(nats, worker)
    worker.stop(signal.SIGKILL)
    assert monitor.process.poll() is None
    start_worker(lab, nats)
    assert results(monitor.wait().expect(VIOLATION)) == results(hlctrace("check", trace, *NEEDS_Z3))


def test_a_live_run_is_distributed(lab: Lab) -> None:
    nats, a, b = Nats(lab), start_node(lab), start_node(lab)
    worker = start_worker(lab, nats)
    nats.request("hlctrace.drill.jobs", b"no job at all")
    worker.await_line("a job was dropped")
    recorder = lab.attach("-p", f"a={a.pid}", "-p", f"b={b.pid}", "--no-messages", "-o", nats.url(),
                          "--spool", lab.folder)
    monitor = lab.start(HLCTRACE, "monitor", nats.url(), "--hosts", 1, "--distribute", "--engine", "z3", *OVERLAP,
                        *PATIENT)
    overlap(a, b, 1)
    monitor.await_line('"violation"')
    recorder.stop().expect(CLEAN)
    outcome = monitor.wait().expect(VIOLATION)
    assert slots(outcome) == [1] and "workers solved" in outcome.stderr


def test_ctrl_c_without_workers_is_inconclusive(lab: Lab) -> None:
    nats = Nats(lab)
    monitor = lab.start(HLCTRACE, "monitor", simulate(lab, 1), "--queue", nats.url(), *NEEDS_Z3)
    wait_for(lambda: queue_of(nats).get("num_pending"), "jobs")
    assert "solver_timeout" in dict(doubts(monitor.stop().expect(INCONCLUSIVE)))


def test_a_window_too_large_for_the_server_is_solved_by_the_monitor(lab: Lab) -> None:
    (lab.folder / "small.conf").write_text("max_payload: 1024\n")
    nats, trace = Nats(lab, "--config", lab.folder / "small.conf"), simulate(lab, 2)
    words = ["-e", "count(v) >= 2", "--epsilon", "10ms", "--engine", "paper", *JSON]
    start_worker(lab, nats)
    outcome = hlctrace("monitor", trace, "--queue", nats.url(), *words).expect(VIOLATION)
    assert "solved here" in outcome.stderr and results(outcome) == results(hlctrace("check", trace, *words))
