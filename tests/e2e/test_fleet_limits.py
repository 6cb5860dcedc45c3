"""A NATS server that limits, refuses or discards, and a run that holds other recordings than the user thinks."""

from __future__ import annotations

import json
from pathlib import Path

import pytest

from fleet_lab import JSON, NEVER, PATIENT, Nats, blocks, doubts, record
from harness import CLEAN, ERROR, HLCTRACE, INCONCLUSIVE, VIOLATION, Lab, hlctrace, values, wait_for
from nats_relay import Answer, Relay, Request

pytestmark = pytest.mark.privileged

READERS = ["check", "monitor"]
TWO = ["-e", "count(v) >= 2", "--epsilon", "10ms", *JSON]


def recording(lab: Lab, name: str, value: int = 0) -> list[bytes]:
    """Of one process, which holds that value throughout."""
    path = lab.folder / f"{name}.hlct"
    lines = lab.trace([{"proc": name, "t": t, "set": {"v": value}} for t in (0, 10**9)])
    hlctrace("convert", lines, "-o", path).expect(CLEAN)
    return list(blocks(path))


def ring(lab: Lab) -> Path:
    hlctrace("sim", "ring", "--duration", "2s", "-o", lab.folder / "ring.hlct").expect(CLEAN)
    return lab.folder / "ring.hlct"


def consumer_count(nats: Nats) -> int:
    return int(nats.request("$JS.API.STREAM.INFO.hlctrace_drill")["state"]["consumer_count"])


def test_a_block_that_is_acknowledged_as_message_0_is_sent_again(lab: Lab) -> None:
    """A replicated stream of nats-server 2.10 remembers the id of a message that it then fails to store."""
    nats, noted, repeats = Nats(lab), set(), []
    failures: list[str] = []

    def intercept(request: Request) -> Answer | None:
        message_id = request.headers.get("Nats-Msg-Id")
        if message_id in noted:
            repeats.append(message_id)
            return Answer(json.dumps({"stream": "hlctrace_drill", "seq": 0, "duplicate": True}))
        if message_id and failures:
            noted.add(message_id)
            return Answer(json.dumps({"error": {"code": 503, "err_code": 10077, "description": failures.pop()}}))
        return None

    with Relay(nats, intercept) as relay:
        node, recorder = record(lab, relay.url, "a")
        failures += ["no room"] * 2
        node.ask("count 500")
        recorder.await_line("is back")
        recorder.stop().expect(CLEAN)
    assert len(repeats) == 2
    assert values(hlctrace("dump", nats.url()).lines(), "step") == list(range(1, 501))
    hlctrace("check", nats.url(), *NEVER).expect(CLEAN)


def test_readers_and_workers_keep_within_the_servers_limits(lab: Lab) -> None:
    (lab.folder / "limits.conf").write_text("jetstream { limits { max_request_batch: 2, max_ack_pending: 5 } }\n")
    nats, trace = Nats(lab, "--config", lab.folder / "limits.conf"), ring(lab)
    nats.publish("a", list(blocks(trace)))
    expected = hlctrace("check", trace, *TWO).expect(CLEAN).stdout
    for command in READERS:
        outcome = hlctrace(command, nats.url(), *TWO).expect(CLEAN)
        assert outcome.stdout == expected and "warning" not in outcome.stderr
    lab.start(HLCTRACE, "worker", nats.url(), "--jobs", 1).await_line("working for")
    lines = lab.trace([{"proc": name, "t": 0, "set": {"v": 1}} for name in "ab"])
    outcome = hlctrace("monitor", lines, "--queue", nats.url(), "--engine", "z3", *TWO).expect(VIOLATION)
    assert "workers solved" in outcome.stderr


@pytest.mark.parametrize("command", READERS)
def test_a_pull_that_is_always_refused_is_an_error_in_the_servers_words(lab: Lab, command: str) -> None:
    nats, pulls = Nats(lab), []
    nats.publish("a", recording(lab, "a"))

    def intercept(request: Request) -> Answer | None:
        if ".MSG.NEXT." not in request.subject:
            return None
        pulls.append(request)
        return Answer(status="409 Unheard Of")

    with Relay(nats, intercept) as relay:
        assert "error: cannot read from" in (message := hlctrace(command, relay.url, *TWO).expect(ERROR).stderr)
    assert "409 Unheard Of" in message and len(pulls) < 20


def test_a_pull_that_an_election_ends_is_made_again(lab: Lab) -> None:
    nats, statuses = Nats(lab), ["503", "409 Leadership Change", "409 Consumer Deleted", "409 Server Shutdown"]
    nats.publish("a", recording(lab, "a"))

    def intercept(request: Request) -> Answer | None:
        return Answer(status=statuses.pop()) if statuses and ".MSG.NEXT." in request.subject else None

    with Relay(nats, intercept) as relay:
        hlctrace("check", relay.url, *TWO).expect(CLEAN)
    assert not statuses


def test_a_reader_deletes_its_consumers_and_makes_do_with_one(lab: Lab) -> None:
    nats = Nats(lab)
    nats.make_stream(max_consumers=1)
    nats.publish("a", recording(lab, "a")[:-1])
    for name in "bc":
        nats.publish(name, recording(lab, name, 1))
    assert hlctrace("check", nats.url(), *TWO).expect(VIOLATION).summary["events"] >= 6
    assert consumer_count(nats) == 0
    monitor = lab.start(HLCTRACE, "monitor", nats.url(), "--hosts", 3, *PATIENT)
    monitor.await_line("hlctrace: monitoring 3 processes")
    wait_for(lambda: consumer_count(nats), "a consumer of the recording that has no end")
    monitor.stop()
    assert consumer_count(nats) == 0


def test_a_stream_that_discards_is_warned_of_and_a_recording_that_it_lost_whole_is_a_doubt(lab: Lab) -> None:
    nats, lost, kept = Nats(lab), recording(lab, "a", 1), recording(lab, "b", 1)
    nats.make_stream(max_msgs=len(kept), discard="old")
    nats.publish("a", lost)
    for command in READERS:
        assert "discards old messages (it has max_msgs" in hlctrace(command, nats.url(), *TWO).expect(CLEAN).stderr
    nats.publish("b", kept)
    hlctrace("convert", nats.url(), "-o", lab.folder / "copy.hlct")
    for words in (["check", nats.url()], ["monitor", nats.url()], ["check", str(lab.folder / "copy.hlct")]):
        ((cause, text),) = doubts(hlctrace(*words, *TWO).expect(INCONCLUSIVE))
        assert cause == "damaged" and f"discarded {len(lost)} of its messages" in text
    _, recorder = record(lab, nats.url(), "c")
    assert "discards old messages" in recorder.stop().stderr


def test_a_recording_that_was_purged_from_among_the_others_is_a_doubt(lab: Lab) -> None:
    nats = Nats(lab)
    for name in "abc":
        nats.publish(name, recording(lab, name))
    nats.request("$JS.API.STREAM.PURGE.hlctrace_drill", b'{"filter":"hlctrace.drill.blocks.b.0"}')
    for command in READERS:
        assert "were deleted" in dict(doubts(hlctrace(command, nats.url(), *TWO).expect(INCONCLUSIVE)))["damaged"]


def test_a_run_name_that_is_used_again_is_warned_of(lab: Lab) -> None:
    nats = Nats(lab)
    first = [record(lab, nats.url(), host)[1] for host in "ab"]
    for recorder in first:
        assert "already holds" not in recorder.stop().expect(CLEAN).stderr
    assert "a new run needs a new name" in hlctrace("monitor", nats.url(), "--hosts", 2, *NEVER).expect(CLEAN).stderr
    record(lab, nats.url(), "c")[1].await_line("already holds a recording that ended at")
    record(lab, nats.url(), "a")[1].await_line("already holds a recording of host a that ended at")


def test_a_count_of_hosts_that_one_host_meets_twice_is_warned_of(lab: Lab) -> None:
    nats = Nats(lab)
    for _ in range(2):
        record(lab, nats.url(), "a")
    monitor = lab.start(HLCTRACE, "monitor", nats.url(), "--hosts", 2, *NEVER)
    monitor.await_line("warning: --hosts 2 is met by the recorders of only 1 host (a)")
