"""A cluster of three NATS servers, of which one at a time is lost."""

from __future__ import annotations

import json
import signal
from contextlib import suppress

import pytest

from fleet_lab import JSON, OVERLAP, PATIENT, Nats, doubts, findings, overlap, record, slots
from harness import CLEAN, HLCTRACE, VIOLATION, Json, Lab, hlctrace, values, wait_for

pytestmark = [pytest.mark.privileged, pytest.mark.drill]

RUN, QUEUE = "hlctrace_drill", "hlctrace-jobs_drill"
NEEDS_Z3 = ["-e", "sum(v) * sum(v) == 4", "--epsilon", "10ms", "--engine", "z3", "--window", "50ms", *JSON]


class Cluster:
    def __init__(self, lab: Lab) -> None:
        routes = {f"n{number}": f"nats://127.0.0.1:{6220 + number}" for number in (1, 2, 3)}
        self.up = {name: Nats(lab, "--name", name, "--cluster_name", "drill", "--cluster", route,
                              "--routes", ",".join(routes.values()), store=name) for name, route in routes.items()}
        self.down: dict[str, Nats] = {}
        self.url = f"nats://{','.join(f'127.0.0.1:{nats.port}' for nats in self.up.values())}/drill"
        probe = {"name": "probe", "num_replicas": 3, "storage": "memory"}
        wait_for(lambda: self.request("STREAM.CREATE.probe", probe), "three servers with a leader")

    def request(self, subject: str, body: Json | None = None) -> Json:
        """Empty unless it succeeds. During an election it may get no answer at all."""
        with suppress(TimeoutError):
            nats = next(iter(self.up.values()))
            answer = nats.request(f"$JS.API.{subject}", json.dumps(body).encode() if body else b"", timeout=1)
            return {} if "error" in answer else answer
        return {}

    def stream(self, name: str) -> Json:
        def led() -> Json | None:
            info = self.request(f"STREAM.INFO.{name}")
            return info if info.get("cluster", {}).get("leader") in self.up else None
        return wait_for(led, f"a leader of {name}")

    def lose_leader(self, stream: str, how: signal.Signals = signal.SIGKILL) -> None:
        name = self.stream(stream)["cluster"]["leader"]
        self.down[name] = self.up.pop(name)
        self.down[name].server.process.send_signal(how)

    def mend(self, stream: str) -> None:
        name, nats = self.down.popitem()
        nats.kill()
        nats.start()
        self.up[name] = nats
        wait_for(lambda: all(replica["current"] and not replica.get("lag")
                             for replica in self.stream(stream)["cluster"]["replicas"]), "every replica")


@pytest.fixture
def cluster(lab: Lab) -> Cluster:
    return Cluster(lab)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
def test_losing_the_runs_leader_twice_loses_no_event_and_no_finding(lab: Lab, cluster: Cluster,
                                                                    how: signal.Signals) -> None:
    monitor = lab.start(HLCTRACE, "monitor", cluster.url, "--hosts", "a,b", *OVERLAP, *PATIENT)
    (a, a_recorder), (b, b_recorder) = (record(lab, cluster.url, host, "--linger", "60s") for host in "ab")
    assert cluster.stream(RUN)["config"]["num_replicas"] == 3

    def work(slot: int) -> None:
        a.ask("count 2000")
        b.ask("count 2000")
        overlap(a, b, slot)
        monitor.await_line(f'"slot":{slot}')

    work(1)
    cluster.lose_leader(RUN, how)
    work(2)
    cluster.mend(RUN)
    cluster.lose_leader(RUN)
    work(3)
    for recorder in (a_recorder, b_recorder):
        recorder.stop().expect(CLEAN)
    events = hlctrace("dump", cluster.url).expect(CLEAN).lines()
    assert values(events, "step", "a") == values(events, "step", "b") == list(range(1, 6001))
    for outcome in (monitor.wait(), hlctrace("monitor", cluster.url, *OVERLAP)):
        assert slots(outcome.expect(VIOLATION)) == [1, 2, 3] and not doubts(outcome)


def test_a_run_is_recorded_and_read_while_a_server_is_down(lab: Lab, cluster: Cluster) -> None:
    cluster.lose_leader("probe")
    node, recorder = record(lab, cluster.url, "a")
    node.ask("count 100")
    recorder.stop().expect(CLEAN)
    assert values(hlctrace("dump", cluster.url).expect(CLEAN).lines(), "step") == list(range(1, 101))


def test_a_full_replicated_stream_loses_nothing(lab: Lab, cluster: Cluster) -> None:
    node, recorder = record(lab, cluster.url, "a")
    config = cluster.stream(RUN)["config"]
    wait_for(lambda: cluster.request(f"STREAM.UPDATE.{RUN}", {**config, "max_bytes": 20_000}), "the limit")
    node.ask("count 50000")
    recorder.await_line("maximum bytes exceeded")
    wait_for(lambda: cluster.request(f"STREAM.UPDATE.{RUN}", config), "room")
    recorder.stop().expect(CLEAN)
    assert values(hlctrace("dump", cluster.url).expect(CLEAN).lines(), "step") == list(range(1, 50001))


@pytest.mark.parametrize("replicas", [3, 1])
def test_losing_the_work_queues_leader_loses_no_finding(lab: Lab, cluster: Cluster, replicas: int) -> None:
    """Release 0.1.0 makes a queue with one replica, and so does a cluster that cannot place three."""
    trace = lab.folder / "slots.hlct"
    hlctrace("sim", "slots", "-n", 4, "--duration", "5s", "--rate", 20, "--overrun-chance", "0.3",
             "-o", trace).expect(CLEAN)
    if replicas == 1:
        queue = {"name": QUEUE, "subjects": ["hlctrace.drill.jobs"], "retention": "workqueue", "storage": "memory"}
        wait_for(lambda: cluster.request(f"STREAM.CREATE.{QUEUE}", queue), "the queue")
    monitor = lab.start(HLCTRACE, "monitor", trace, "--queue", cluster.url, *NEEDS_Z3)
    wait_for(lambda: cluster.request(f"CONSUMER.INFO.{QUEUE}.workers").get("num_pending"), "jobs")
    assert cluster.stream(QUEUE)["config"]["num_replicas"] == replicas
    cluster.lose_leader(QUEUE)
    lab.start(HLCTRACE, "worker", cluster.url, "--jobs", 2).await_line("working for")
    outcome, expected = monitor.wait().expect(VIOLATION), hlctrace("check", trace, *NEEDS_Z3)
    assert [finding["snapshot"] for finding in findings(outcome)] == [
        finding["snapshot"] for finding in findings(expected)]
    assert not doubts(outcome)


def test_readers_leave_no_consumer_on_any_server(lab: Lab, cluster: Cluster) -> None:
    """The limit would hold up the next reader, with a warning, until a consumer that was left had lapsed."""
    config = {"name": RUN, "subjects": ["hlctrace.drill.blocks.>"], "num_replicas": 3, "max_consumers": 1}
    wait_for(lambda: cluster.request(f"STREAM.CREATE.{RUN}", config), "the stream")
    record(lab, cluster.url, "a")[1].stop().expect(CLEAN)
    for _ in range(6):
        assert "maximum consumers" not in hlctrace("dump", cluster.url).expect(CLEAN).stderr
        cluster.stream(RUN)
