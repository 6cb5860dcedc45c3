"""Recorders of a NATS run that end early or are restarted. A live monitor, a replay and a check must agree."""

from __future__ import annotations

import signal
import time

import pytest

from fleet_lab import OVERLAP, PATIENT, Nats, doubts, overlap, record, slots
from harness import CLEAN, ERROR, HLCTRACE, INCONCLUSIVE, VIOLATION, Child, Lab, Outcome, Word, hlctrace

pytestmark = pytest.mark.privileged


def start_monitor(lab: Lab, nats: Nats, hosts: str, *words: Word) -> Child:
    return lab.start(HLCTRACE, "monitor", nats.url(), "--hosts", hosts, *OVERLAP, *words)


def replays(nats: Nats, hosts: str) -> list[Outcome]:
    return [hlctrace("monitor", nats.url(), "--hosts", hosts, *OVERLAP, *PATIENT).expect(VIOLATION),
            hlctrace("check", nats.url(), *OVERLAP).expect(VIOLATION)]


def gaps(outcome: Outcome) -> list[tuple[str, int, int]]:
    return sorted((doubt["cause"], doubt["from_ns"], doubt["to_ns"]) for doubt in outcome.summary["doubts"])


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_restarted_recorder_continues_its_process_with_a_doubt_for_the_gap(lab: Lab, how: signal.Signals) -> None:
    nats = Nats(lab)
    (a, first), (b, steady) = record(lab, nats.url(), "a"), record(lab, nats.url(), "b")
    monitor = start_monitor(lab, nats, "a,b", *PATIENT)
    overlap(a, b, 1)
    monitor.await_line('"slot":1')
    first.stop(how)
    _, second = record(lab, nats.url(), "a", node=a)
    monitor.await_line("another recorder has started on host a")
    overlap(a, b, 2)
    monitor.await_line('"slot":2')
    for recorder in (second, steady):
        recorder.stop().expect(CLEAN)
    live = monitor.wait().expect(VIOLATION)
    replayed, checked = replays(nats, "a,b")
    assert "monitoring 2 processes on a, b\n" in replayed.stderr
    assert slots(live) == slots(replayed) == slots(checked) == [1, 2]
    assert gaps(replayed) == gaps(checked) != [] and set(gaps(checked)) <= set(gaps(live))
    assert all(to_ns is not None for _, _, to_ns in gaps(live))


def test_findings_stand_again_once_a_host_that_was_given_up_has_a_new_recorder(lab: Lab) -> None:
    nats = Nats(lab)
    (a, first), (b, _) = record(lab, nats.url(), "a"), record(lab, nats.url(), "b")
    monitor = start_monitor(lab, nats, "a,b", "--silence", "4s")
    overlap(a, b, 1)
    monitor.await_line('"slot":1')
    first.stop(signal.SIGKILL)
    monitor.await_line("host a has been silent")
    record(lab, nats.url(), "a", node=a)
    monitor.await_line("another recorder has started on host a")
    time.sleep(0.05)  # further than epsilon from the gap
    overlap(a, b, 2)
    monitor.await_line('"slot":2')
    assert slots(monitor.stop().expect(VIOLATION)) == [1, 2]


def test_a_recorder_that_stalls_beside_another_of_its_host_is_not_taken_for_dead(lab: Lab) -> None:
    nats = Nats(lab)
    (a, stalling), (b, steady) = record(lab, nats.url(), "a"), record(lab, nats.url(), "a")
    monitor = start_monitor(lab, nats, "2", *PATIENT)
    impatient = start_monitor(lab, nats, "2", "--silence", "4s")
    overlap(a, b, 1)
    impatient.await_line('"slot":1')
    stalling.process.send_signal(signal.SIGSTOP)
    impatient.await_line("has been silent")
    stalling.process.send_signal(signal.SIGCONT)
    overlap(a, b, 2)
    for recorder in (stalling, steady):
        recorder.stop().expect(CLEAN)
    outcome = monitor.wait().expect(VIOLATION)
    # Whatever else starts programs on this machine can fill that list while a recorder is stopped.
    assert slots(outcome) == [1, 2] and all("libraries overflowed" in text for _, text in doubts(outcome))


def test_a_recorder_that_ends_early_hides_no_later_finding(lab: Lab) -> None:
    nats = Nats(lab)
    monitor = start_monitor(lab, nats, "a,b,c", *PATIENT)
    (a, a_recorder), (b, b_recorder), (_, early) = (record(lab, nats.url(), host) for host in "abc")
    early.stop().expect(CLEAN)
    a.ask("slot 1")
    b.ask("slot 1")
    time.sleep(0.1)  # longer than epsilon, or the absent process could have ordered the two
    overlap(a, b, 0)
    for recorder in (a_recorder, b_recorder):
        recorder.stop().expect(CLEAN)
    for outcome in (monitor.wait().expect(VIOLATION), *replays(nats, "a,b,c")):
        assert slots(outcome) == [1] and not doubts(outcome)


def test_recorders_that_were_killed_hide_no_later_finding_from_a_replay(lab: Lab) -> None:
    nats = Nats(lab)
    (a, a_recorder), (b, b_recorder), *killed = (record(lab, nats.url(), host) for host in "abcd")
    for slot, (_, recorder) in enumerate(killed, 1):
        time.sleep(0.5)  # it sends its start, and the deaths are apart
        recorder.stop(signal.SIGKILL)
        overlap(a, b, slot)
    for recorder in (a_recorder, b_recorder):
        recorder.stop().expect(CLEAN)
    replayed = hlctrace("monitor", nats.url(), "--hosts", 4, *OVERLAP, "--silence", "3s").expect(VIOLATION)
    checked = hlctrace("check", nats.url(), *OVERLAP).expect(VIOLATION)
    assert slots(replayed) == slots(checked) == [1, 2] and gaps(replayed) == gaps(checked) != []


def test_a_host_that_was_given_up_is_not_said_to_be_back(lab: Lab) -> None:
    nats = Nats(lab)
    (_, killed), (_, lasting) = record(lab, nats.url(), "a"), record(lab, nats.url(), "b")
    monitor = start_monitor(lab, nats, "a,b", "--silence", "2s")
    monitor.await_line("monitoring")
    killed.stop(signal.SIGKILL)
    monitor.await_line("host a has been silent")
    lasting.stop().expect(CLEAN)
    assert "host a is back" not in monitor.wait().expect(INCONCLUSIVE).stderr


def test_a_name_that_passes_to_a_new_process_is_not_clean(lab: Lab) -> None:
    nats = Nats(lab)
    named = ["-e", "a.slot && b.slot", *OVERLAP[2:]]
    (a, first), (b, steady) = record(lab, nats.url(), "a"), record(lab, nats.url(), "b")
    by_name = lab.start(HLCTRACE, "monitor", nats.url(), "--hosts", 2, *named, *PATIENT)
    by_range = start_monitor(lab, nats, "2", *PATIENT)
    for monitor in (by_name, by_range):
        monitor.await_line("monitoring")
    a.wait()
    first.wait().expect(CLEAN)
    a, second = record(lab, nats.url(), "a")
    by_name.await_line("another process called a joined")
    by_range.await_line("another recorder has started on host a")
    time.sleep(0.05)  # further than epsilon from any of its events that came too late
    overlap(a, b, 1)
    for recorder in (second, steady):
        recorder.stop().expect(CLEAN)
    assert "blind" in dict(doubts(by_name.wait().expect(INCONCLUSIVE)))
    assert "blind" not in dict(doubts(by_range.wait().expect(VIOLATION)))
    hlctrace("check", nats.url(), *named).expect(ERROR)


def test_an_outage_after_a_restart_does_not_end_the_monitor(lab: Lab) -> None:
    nats = Nats(lab)
    (a, first), (b, steady) = record(lab, nats.url(), "a"), record(lab, nats.url(), "b")
    monitor = start_monitor(lab, nats, "a,b", "--silence", "2s")
    monitor.await_line("monitoring")
    first.stop().expect(CLEAN)
    _, second = record(lab, nats.url(), "a", node=a)
    monitor.await_line("another recorder has started on host a")
    for recorder in (second, steady):
        recorder.process.send_signal(signal.SIGSTOP)
    monitor.await_line("has been silent")
    time.sleep(1)  # the silence of the other passes too
    for recorder in (second, steady):
        recorder.process.send_signal(signal.SIGCONT)
    monitor.await_line("is back")
    overlap(a, b, 1)
    for recorder in (second, steady):
        recorder.stop()
    outcome = monitor.wait()
    assert "broken_off" not in dict(doubts(outcome))
    assert outcome.summary["events"] == hlctrace("check", nats.url(), *OVERLAP).summary["events"]


def test_one_process_under_two_names_gets_a_warning(lab: Lab) -> None:
    nats = Nats(lab)
    node, first = record(lab, nats.url(), "a")
    (_, second), (_, other) = record(lab, nats.url(), "b", node=node), record(lab, nats.url(), "c")
    for recorder in (first, second, other):
        recorder.stop().expect(CLEAN)
    for command in ("check", "monitor"):
        warnings = [line for line in hlctrace(command, nats.url(), *OVERLAP).stderr.splitlines() if "as two" in line]
        assert len(warnings) == 1 and f"pid {node.pid} is recorded as a on host a and as b on host b" in warnings[0]
