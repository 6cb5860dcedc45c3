"""Recording to a NATS server and monitoring from it, also on bad days."""

from __future__ import annotations

import json
import shutil
import signal
import stat
from pathlib import Path

import pytest

from fleet_lab import JSON, NEVER, OVERLAP, PATIENT, Nats, blocks, doubts, overlap, record, slots, start_node
from harness import (CLEAN, ERROR, HLCTRACE, INCONCLUSIVE, VIOLATION, Child, Json, Lab, Word, hlctrace, run, values,
                     wait_for)

pytestmark = pytest.mark.privileged


def start_monitor(lab: Lab, nats: Nats, *words: Word) -> Child:
    return lab.start(HLCTRACE, "monitor", nats.url(), *words)


def spools(lab: Lab) -> list[Path]:
    return list(lab.folder.glob("hlctrace-drill-*.hlct"))


def dumped(*traces: Word) -> list[Json]:
    return hlctrace("dump", *traces).expect(CLEAN).lines()


def test_killing_the_server_and_the_monitor_loses_no_event_and_no_finding(lab: Lab) -> None:
    nats = Nats(lab)
    steady, doomed = (start_monitor(lab, nats, "--hosts", "a,b", *OVERLAP, *PATIENT) for _ in range(2))
    (a, a_recorder), (b, b_recorder) = record(lab, nats.url(), "a"), record(lab, nats.url(), "b")

    def work(slot: int) -> None:
        a.ask("count 2000")
        b.ask("count 2000")
        overlap(a, b, slot)

    work(1)
    steady.await_line('"slot":1')
    doomed.await_line('"slot":1')
    nats.kill()
    work(2)
    for recorder in (a_recorder, b_recorder):
        recorder.await_line("spooling to")
    assert [stat.S_IMODE(spool.stat().st_mode) for spool in spools(lab)] == [0o600, 0o600]
    nats.start()
    steady.await_line('"slot":2')
    doomed.stop(signal.SIGKILL)
    work(3)
    nats.kill()
    nats.start()
    reborn = start_monitor(lab, nats, *OVERLAP, *PATIENT)
    work(4)
    reborn.await_line('"slot":4')
    for recorder in (a_recorder, b_recorder):
        recorder.stop().expect(CLEAN)
    events = dumped(nats.url())
    assert values(events, "step", "a") == values(events, "step", "b") == list(range(1, 8001))
    for monitor in (steady, reborn):
        outcome = monitor.wait().expect(VIOLATION)
        assert slots(outcome) == [1, 2, 3, 4] and not doubts(outcome) and outcome.summary["events"] == len(events)
    assert not spools(lab)


def test_an_absent_server_is_not_held_against_the_hosts(lab: Lab) -> None:
    nats = Nats(lab)
    (_, first), (_, second) = record(lab, nats.url(), "a"), record(lab, nats.url(), "b")
    monitor = start_monitor(lab, nats, "--hosts", 2, *NEVER, "--silence", "4s")
    monitor.await_line("hlctrace: monitoring")
    # A frozen server takes longer to be given up on than the silence allowed.
    nats.server.process.send_signal(signal.SIGSTOP)
    monitor.await_line("the server did not answer in time")
    nats.server.process.send_signal(signal.SIGCONT)
    monitor.await_line("is back")
    for recorder in (first, second):
        recorder.stop().expect(CLEAN)
    monitor.wait().expect(CLEAN)


def test_a_full_stream_is_waited_out_like_an_absence(lab: Lab) -> None:
    nats = Nats(lab)
    node, recorder = record(lab, nats.url(), "a")
    config = nats.request("$JS.API.STREAM.INFO.hlctrace_drill")["config"]
    nats.request("$JS.API.STREAM.UPDATE.hlctrace_drill", json.dumps({**config, "max_bytes": 20_000}).encode())
    node.ask("count 50000")
    recorder.await_line("maximum bytes exceeded")
    nats.request("$JS.API.STREAM.UPDATE.hlctrace_drill", json.dumps(config).encode())
    recorder.stop().expect(CLEAN)
    assert values(dumped(nats.url()), "step") == list(range(1, 50001))


def test_a_server_that_comes_back_empty_is_used_again_and_a_replay_says_what_is_missing(lab: Lab) -> None:
    nats = Nats(lab)
    node, recorder = record(lab, nats.url(), "a")
    monitor = start_monitor(lab, nats, "--hosts", 1, *PATIENT)
    node.ask("slot 4141")
    monitor.await_line("4141")
    nats.kill()
    shutil.rmtree(lab.folder / "store")
    nats.start()
    node.ask("slot 4242")
    monitor.await_line("4242")
    recorder.stop().expect(CLEAN)
    assert "its beginning is missing" in hlctrace("check", nats.url(), *NEVER).expect(INCONCLUSIVE).stdout


def test_past_the_spool_limit_the_gap_is_a_doubt_and_the_rest_is_checked(lab: Lab) -> None:
    nats = Nats(lab)
    a, a_recorder = record(lab, nats.url(), "a", "--spool-limit", "4K")
    b, b_recorder = record(lab, nats.url(), "b")
    monitor = start_monitor(lab, nats, "--hosts", 2, *PATIENT)
    monitor.await_line("hlctrace: monitoring")
    nats.kill()
    a_recorder.await_line("spooling to")
    a.ask("count 20000")
    a_recorder.await_line("events are being dropped")
    assert all(spool.stat().st_size <= 4096 for spool in spools(lab) if "-a-" in spool.name)
    nats.start()
    a_recorder.await_line("is back")
    monitor.await_line("20000")
    overlap(a, b, 1)
    assert "did not fit the spool" in a_recorder.stop().expect(ERROR).stderr
    b_recorder.stop().expect(CLEAN)
    (cause, text), *_ = doubts(hlctrace("monitor", nats.url(), *NEVER).expect(INCONCLUSIVE))
    assert cause == "damaged" and "host a" in text and "missing" in text
    assert slots(hlctrace("monitor", nats.url(), *OVERLAP).expect(VIOLATION)) == [1]


def test_what_was_not_delivered_is_kept_and_completes_the_run(lab: Lab) -> None:
    nats = Nats(lab)
    node, recorder = record(lab, nats.url(), "a", "--linger", "0")
    node.ask("count 100")
    wait_for(lambda: '"step":100' in hlctrace("dump", nats.url()).stdout, "the first events")
    nats.kill()
    node.ask("count 100")
    message = recorder.stop().expect(ERROR).stderr
    (spool,) = spools(lab)
    assert f"{spool.stat().st_size} bytes of the recording did not reach {nats.url()}" in message
    assert f"'hlctrace check {nats.url()} {spool}'" in message
    hlctrace("check", spool, *NEVER).expect(INCONCLUSIVE)
    nats.start()
    hlctrace("check", nats.url(), *NEVER).expect(INCONCLUSIVE)
    hlctrace("check", nats.url(), spool, *NEVER).expect(CLEAN)
    assert values(dumped(nats.url(), spool), "step") == list(range(1, 201))


def test_a_host_that_never_comes_is_named_and_rules_out_clean(lab: Lab) -> None:
    nats = Nats(lab)
    by_name = start_monitor(lab, nats, "--hosts", "a,b", *NEVER, "--silence", "1s")
    by_count = start_monitor(lab, nats, "--hosts", 3, *NEVER, "--silence", "1s")
    _, recorder = record(lab, nats.url(), "a")
    by_name.await_line("waiting for host b")
    by_count.await_line("waiting for 2 of 3 hosts (here: a)")
    recorder.stop().expect(CLEAN)
    assert doubts(by_name.wait().expect(INCONCLUSIVE)) == [("silent_host", "host b never came")]
    by_count.wait().expect(INCONCLUSIVE)


def test_without_hosts_it_waits_for_the_names_in_the_predicate(lab: Lab) -> None:
    nats = Nats(lab)
    monitor = start_monitor(lab, nats, "-e", "a.slot && b.slot", *OVERLAP[2:], *PATIENT)
    monitor.await_line(f"waiting for a host to record to {nats.url()}")
    a, _ = record(lab, nats.url(), "a")
    monitor.await_line("waiting for another host")
    b, _ = record(lab, nats.url(), "b")
    overlap(a, b, 1)
    monitor.await_line('"violation"')
    record(lab, nats.url(), "c")
    monitor.await_line("host c joined after the check began")
    assert slots(monitor.stop().expect(VIOLATION)) == [1]


def test_a_killed_recorder_is_named_and_does_not_keep_the_monitor_waiting(lab: Lab) -> None:
    nats = Nats(lab)
    (_, lasting), (_, killed) = record(lab, nats.url(), "a"), record(lab, nats.url(), "b")
    killed.stop(signal.SIGKILL)
    lasting.stop().expect(CLEAN)
    outcome = hlctrace("monitor", nats.url(), *NEVER, "--silence", "1s").expect(INCONCLUSIVE)
    assert "host b was still silent when the others ended" in outcome.stderr
    assert [cause for cause, text in doubts(outcome) if "host b" in text] == ["broken_off"]


def test_ctrl_c_is_clean_only_while_the_server_is_there(lab: Lab) -> None:
    nats = Nats(lab)
    node, _ = record(lab, nats.url(), "a")
    first, second = (start_monitor(lab, nats, "--hosts", 1, "-e", "any(slot)", *NEVER, *PATIENT) for _ in range(2))
    node.ask("slot 1")
    for monitor in (first, second):
        monitor.await_line('"violation"')
    assert first.stop().summary["predicates"][1]["verdict"] == "clean"
    nats.kill()
    second.await_line("trying again")
    assert [cause for cause, _ in doubts(second.stop())] == ["interrupted"]


def test_repeated_blocks_are_harmless_and_a_missing_one_is_not(lab: Lab) -> None:
    nats, trace = Nats(lab), lab.folder / "ring.hlct"
    hlctrace("sim", "ring", "--duration", "3s", "-o", trace).expect(CLEAN)
    parts = list(blocks(trace))
    ring = ["-e", "count(v) >= 2", "--epsilon", "10ms", *JSON]
    nats.publish("a", parts[:5] + parts[3:])
    expected = hlctrace("check", trace, *ring).expect(CLEAN).stdout
    assert [hlctrace(command, nats.url(), *ring).stdout for command in ("monitor", "check")] == [expected] * 2
    nats.request("$JS.API.STREAM.PURGE.hlctrace_drill")
    nats.publish("a", parts[:4] + parts[5:])
    for command in ("monitor", "check"):
        hlctrace(command, nats.url(), *ring).expect(INCONCLUSIVE)


def test_one_backlog_does_not_pile_up_while_another_is_awaited(lab: Lab) -> None:
    """Host a has 100 MB on the server before b has any, so a reader in the stream's order would hold it all."""
    nats, trace = Nats(lab), lab.folder / "ring.hlct"
    hlctrace("sim", "ring", "--duration", "3s", "-o", trace).expect(CLEAN)
    *body, end = blocks(trace)
    largest = max(body, key=len)
    nats.publish("a", [*body, *[largest * (500_000 // len(largest))] * 200, end])
    hlctrace("convert", lab.trace([{"proc": "late", "t": 5, "set": {"v": 0}}]), "-o", lab.folder / "b.hlct")
    monitor = start_monitor(lab, nats, "--hosts", 2, "-e", "count(v) >= 2", "--epsilon", "10ms", *JSON, *PATIENT)
    *late_body, late_end = blocks(lab.folder / "b.hlct")
    monitor.await_line("waiting for 1 of 2 hosts")
    nats.publish("b", late_body)
    monitor.await_line("hlctrace: monitoring")
    peak_kb = int(Path(f"/proc/{monitor.pid}/status").read_text().split("VmHWM:")[1].split()[0])
    nats.publish("b", [late_end])
    monitor.wait().expect(CLEAN)
    assert peak_kb < 60_000


def test_a_server_that_cannot_serve_is_explained_before_anything_is_recorded(lab: Lab) -> None:
    plain = Nats(lab, jetstream=False)
    attach: list[Word] = ["-p", start_node(lab).pid, "--no-messages", "--spool", lab.folder, "-o", plain.url()]
    assert "--jetstream" in hlctrace(*attach).expect(ERROR).stderr
    assert "--jetstream" in hlctrace("monitor", plain.url()).expect(ERROR).stderr
    plain.kill()
    commands: list[list[Word]] = [attach, ["monitor", plain.url()], ["worker", plain.url()], ["dump", plain.url()]]
    for words in commands:
        outcome = hlctrace(*words).expect(ERROR)
        assert f"cannot connect to {plain.url()}: no server answers" in outcome.stderr
        assert "attached" not in outcome.stderr
    assert "nothing has been recorded" in hlctrace("dump", Nats(lab).url()).expect(ERROR).stderr


def test_any_of_the_servers_named_will_do(lab: Lab) -> None:
    nats, gone = Nats(lab), Nats(lab, jetstream=False)
    gone.kill()
    url = f"nats://127.0.0.1:{gone.port},127.0.0.1:{nats.port}/drill"
    lab.attach("-p", start_node(lab).pid, "--no-messages", "-o", url, "--spool", lab.folder).stop().expect(CLEAN)
    hlctrace("monitor", url, *NEVER).expect(CLEAN)


def test_it_opens_no_port(lab: Lab) -> None:
    nats = Nats(lab)
    _, recorder = record(lab, nats.url(), "a")
    monitor = start_monitor(lab, nats, "--hosts", 1, *NEVER, "--distribute")
    worker = lab.start(HLCTRACE, "worker", nats.url())
    monitor.await_line("hlctrace: monitoring")
    worker.await_line("working for")
    listening = run("ss", "-Hlpntux").expect(0).stdout
    assert f"pid={nats.server.pid}," in listening
    assert not any(f"pid={child.pid}," in listening for child in (recorder, monitor, worker))
