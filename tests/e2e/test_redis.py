"""The README's example: two of Debian's unmodified redis-server, already running and connected."""

import json
from dataclasses import dataclass

import pytest

from harness import CLEAN, VIOLATION, Child, Lab, Word, hlctrace, run, wait_for

pytestmark = pytest.mark.privileged

CHECK: list[Word] = ["-e", "count(master) >= 2", "--epsilon", "1s", "--format", "json"]


def redis(port: int, *words: Word) -> str:
    return run("redis-cli", "-p", port, *words).stdout


def replicates(replica: int, master: int) -> bool:
    return "master_link_status:up" in redis(replica, "info") and "state=online" in redis(master, "info")


@dataclass
class Pair:
    lab: Lab
    a: Child
    b: Child

    def attach(self, *more: Word) -> Child:
        return self.lab.attach("-p", f"a={self.a.pid}", "-p", f"b={self.b.pid}", "--init", "a.master=1",
                               "--var", "master=0@replicationSetMaster", "--var", "master=1@replicationUnsetMaster",
                               *CHECK, *more)


@pytest.fixture
def pair(lab: Lab) -> Pair:
    server: list[Word] = ["redis-server", "--bind", "127.0.0.1", "--save", "", "--repl-diskless-sync-delay", 0]
    a = lab.start(*server, "--port", 7001, "--dbfilename", "a.rdb")
    b = lab.start(*server, "--port", 7002, "--dbfilename", "b.rdb", "--replicaof", "127.0.0.1", 7001)
    wait_for(lambda: replicates(7002, 7001), "replication")
    return Pair(lab, a, b)


def test_failover_is_clean_and_only_the_message_proves_it(pair: Pair) -> None:
    recording = pair.lab.folder / "run.hlct"
    tracer = pair.attach("-o", recording)
    assert redis(7001, "failover").strip() == "OK"
    wait_for(lambda: replicates(7001, 7002), "the failover")
    live = tracer.stop().expect(CLEAN).summary
    assert live["messages"] > 0
    assert hlctrace("check", recording, *CHECK).expect(CLEAN).summary["events"] == live["events"]

    events = hlctrace("dump", recording).expect(CLEAN).lines()
    assert [(event["proc"], event["set"]["master"]) for event in events if "set" in event and not event.get("start")] \
        == [("a", 0), ("b", 1)]
    without_messages = pair.lab.trace(event for event in events if "send" not in event and "recv" not in event)
    (found,) = hlctrace("check", without_messages, *CHECK).expect(VIOLATION).lines("violation")
    assert found["skew_ns"] > 0


def test_promoting_the_replica_by_hand_is_a_split_brain(pair: Pair) -> None:
    tracer = pair.attach()
    assert redis(7002, "replicaof", "no", "one").strip() == "OK"
    found = json.loads(tracer.await_line('"violation"'))
    assert found["skew_ns"] == 0
    assert [found["snapshot"][name]["values"] for name in "ab"] == [{"master": 1}] * 2
    assert [caveat["kind"] for caveat in found["caveats"]] == ["assumed_value"]
    assert tracer.stop().expect(VIOLATION).summary["violations"] == 1
    assert redis(7001, "ping").strip() == redis(7002, "ping").strip() == "PONG"
