"""Three hosts in network namespaces, whose clocks differ, and whose processes all have one name."""

from __future__ import annotations

import os
import shlex
import signal
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pytest

from capture_lab import state_of
from fleet_lab import JSON, OVERLAP, PATIENT, Host, Nats, Ssh, doubts, findings, overlap, slots, start_hosts
from harness import CLEAN, ERROR, HLCTRACE, VIOLATION, Child, Json, Lab, Outcome, dump, hlctrace, run, wait_for

pytestmark = pytest.mark.privileged

OFFSETS_NS = {"a": 0, "b": 4_000_000, "c": -3_000_000}
LAPS = 200
# So wide that a stalled machine cannot part the slots, and only messages can clear the ring.
BOTH = ["-e", "slots: exists(x, y: x.slot && x.slot == y.slot)", "-e", "ring: count(token) >= 2",
        "--epsilon", "50s", *JSON]


def link(client: Child, server: Child, address: str, port: int = 7000) -> None:
    client.ask(f"connect {address} {port}")
    server.ask("accept")


def circulate(nodes: Sequence[Child], orders: Sequence[str]) -> None:
    for node, order in zip(nodes, orders):
        node.tell(f"{order} {LAPS}")
    for node in nodes:
        node.read_line()


def play(hosts: Sequence[Host]) -> None:
    """Sends the token round each way, and then has a and b take one slot in turn without a word."""
    a, b, c = nodes = [host.node for host in hosts]
    for node in nodes:
        node.ask("listen 7000")
    link(a, b, hosts[1].address)
    link(b, c, hosts[2].address)
    link(c, a, hosts[0].address)
    circulate(nodes, ["lead 1 0", "relay 0 1", "relay 0 1"])
    circulate(nodes, ["lead 0 1", "relay 1 0", "relay 1 0"])
    for node in (a, b):
        node.ask("slot 7")
        node.ask("slot 0")
    for node in nodes:
        node.wait().expect(0)


def monitor_over_ssh(ssh: Ssh, hosts: Sequence[Host], *words: str) -> list[str]:
    pipes = " ".join(f"<({ssh.recorder(host)})" for host in hosts)
    return ["bash", "-c", f"exec {HLCTRACE} monitor {pipes} {shlex.join([*words, *PATIENT])}"]


def await_attached(monitor: Child, count: int) -> None:
    monitor.await_line("hlctrace: monitoring")
    wait_for(lambda: sum("hlctrace: attached" in line for line in monitor.stderr) == count, "the recorders")


@dataclass
class Drill:
    files: list[Path]
    outcomes: dict[str, Outcome]


@pytest.fixture(scope="module")
def drill(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Drill]:
    """One run, recorded three times over: to files, through ssh and to NATS."""
    with Lab(tmp_path_factory.mktemp("drill")) as lab:
        hosts, desk, desk_address = start_hosts(lab, OFFSETS_NS)
        url = Nats(lab, prefix=desk.prefix, address=desk_address).url()
        files = [lab.folder / f"{host.name}.hlct" for host in hosts]
        monitors = {
            "ssh": lab.start(*desk.prefix, *monitor_over_ssh(Ssh(lab, hosts), hosts, *BOTH)),
            "nats": lab.start(*desk.prefix, HLCTRACE, "monitor", url, "--hosts", 3, *BOTH, *PATIENT),
        }
        recorders = [lab.attach(*host.recorder(*output), prefix=host.namespace.prefix)
                     for host, file in reversed(list(zip(hosts, files)))
                     for output in ([str(file), "--wire", "eth0"], [url, "--spool", str(lab.folder)])]
        await_attached(monitors["ssh"], 3)
        monitors["nats"].await_line("hlctrace: monitoring")
        play(hosts)
        for recorder in recorders:
            recorder.wait().expect(CLEAN)
        yield Drill(files, {
            "files": hlctrace("check", *files, *BOTH),
            "ssh": monitors["ssh"].wait(),
            "nats": monitors["nats"].wait(),
            "nats replayed": run(*desk.prefix, HLCTRACE, "monitor", url, *BOTH),
            "nats checked": run(*desk.prefix, HLCTRACE, "check", url, *BOTH),
        })


def test_skew_brackets_the_true_offsets_within_200_us(drill: Drill) -> None:
    pairs = hlctrace("skew", *drill.files, *JSON).expect(CLEAN).lines("skew")
    assert sorted(pair["a"] + pair["b"] for pair in pairs) == ["ab", "ac", "bc"]
    for pair in pairs:
        true_ns = OFFSETS_NS[pair["b"]] - OFFSETS_NS[pair["a"]]
        assert true_ns - 200_000 <= pair["offset_min_ns"] <= true_ns <= pair["offset_max_ns"] <= true_ns + 200_000
        assert pair["a_to_b"]["packets"]["count"] >= LAPS and pair["b_to_a"]["messages"]["count"] == LAPS


@pytest.mark.parametrize("way", ["files", "ssh", "nats", "nats replayed", "nats checked"])
def test_each_way_finds_the_latent_overlap_and_clears_the_ring(drill: Drill, way: str) -> None:
    def holders(finding: Json) -> dict[str, int]:
        return {name: state["events"] for name, state in finding["snapshot"].items() if state["values"]["slot"]}

    outcome = drill.outcomes[way].expect(VIOLATION)
    (finding,), (expected,) = findings(outcome), findings(drill.outcomes["files"])
    assert (finding["name"], finding["kind"]) == ("slots", "latent") and finding["skew_ns"] > OFFSETS_NS["b"]
    assert holders(finding) == holders(expected) and len(holders(finding)) == 2
    assert set(finding["snapshot"]) - set(holders(finding)) == {"node@c"}
    assert [predicate["verdict"] for predicate in outcome.summary["predicates"]] == ["violation", "clean"]
    assert outcome.summary["messages"] == 6 * LAPS and not doubts(outcome)
    assert outcome.summary["events"] == drill.outcomes["files"].summary["events"]


def test_only_the_messages_clear_the_ring(drill: Drill, lab: Lab) -> None:
    ring = ["-e", "count(token) >= 2", *JSON]
    (margin,) = hlctrace("margin", *drill.files, *ring).expect(CLEAN).lines("margin")
    assert margin["margin_ns"] is None
    mute = [{key: event[key] for key in ("proc", "t", "set") if key in event} for event in dump(*drill.files)]
    hlctrace("check", lab.trace(mute), *ring, "--epsilon", "50s").expect(VIOLATION)


def test_a_connection_is_matched_through_nat(lab: Lab) -> None:
    """Both ends are rewritten, as for a pod that calls a service: the two sockets share no address and no port."""
    hosts, _, _ = start_hosts(lab, {name: OFFSETS_NS[name] for name in "ab"})
    hosts[0].namespace.run("ip", "address", "add", "10.77.0.99/24", "dev", "eth0")
    hosts[0].namespace.run("nft", f"""table ip nat {{
        chain out {{ type nat hook output priority -100; tcp dport 80 dnat to {hosts[1].address}:7000; }}
        chain after {{ type nat hook postrouting priority 100; ip protocol tcp snat to 10.77.0.99:20000-21000; }}
    }}""")
    client, server = nodes = [host.node for host in hosts]
    files = [lab.folder / f"{host.name}.hlct" for host in hosts]
    recorders = [lab.attach(*host.recorder(file), prefix=host.namespace.prefix) for host, file in zip(hosts, files)]
    server.ask("listen 7000")
    link(client, server, "10.77.0.80", 80)
    assert "10.77.0.99:2" in hosts[1].namespace.run("ss", "-Htn").stdout
    circulate(nodes, ["lead 0 0", "relay 0 0"])
    for recorder in recorders:
        recorder.stop().expect(CLEAN)
    outcome = hlctrace("check", *files, "-e", "count(token) >= 2", "--epsilon", "inf", *JSON).expect(CLEAN)
    assert outcome.summary["messages"] == 2 * LAPS


def test_recorders_that_start_and_stop_at_different_times_raise_no_alarm(lab: Lab) -> None:
    hosts, _, _ = start_hosts(lab, {name: OFFSETS_NS[name] for name in "ab"})
    a, b = (host.node for host in hosts)
    files = [lab.folder / f"{host.name}.hlct" for host in hosts]
    b.ask("listen 7000")
    link(a, b, hosts[1].address)
    recorders = []
    for host, file in zip(hosts, files):
        recorders.append(lab.attach(*host.recorder(file), prefix=host.namespace.prefix))
        circulate([a, b], ["lead 0 0", "relay 0 0"])
    a.ask("hold")
    recorders[0].stop().expect(CLEAN)
    circulate([a, b], ["lead 0 0", "relay 0 0"])
    recorders[1].stop().expect(CLEAN)
    hlctrace("check", *files, "-e", "count(token) >= 2", "--epsilon", "50s").expect(CLEAN)


def recorders_of(hosts: Sequence[Host]) -> list[int]:
    def records(pid: str) -> bool:
        try:
            words = Path(f"/proc/{pid}/cmdline").read_text().split("\0")
        except OSError:
            return False
        return words[0] == str(HLCTRACE) and any(f"node={host.node.pid}" in words for host in hosts)
    return [int(pid) for pid in os.listdir("/proc") if pid.isdigit() and records(pid)]


@pytest.mark.parametrize("reaches_ssh", [True, False])
def test_ctrl_c_gives_a_verdict_and_ends_the_remote_recorders(lab: Lab, reaches_ssh: bool) -> None:
    hosts, desk, _ = start_hosts(lab, {"a": 0, "b": 0})
    words = ["-e", "found: exists(x, y: x.slot && x.slot == y.slot)", "-e", "any(slot < 0)", *OVERLAP[2:]]
    monitor = lab.start(*desk.prefix, *monitor_over_ssh(Ssh(lab, hosts), hosts, *words))
    await_attached(monitor, 2)
    remote = recorders_of(hosts)
    assert len(remote) == 2
    overlap(hosts[0].node, hosts[1].node, 1)
    monitor.await_line('"violation"')
    os.kill(-monitor.pid if reaches_ssh else monitor.pid, signal.SIGINT)
    outcome = monitor.wait().expect(VIOLATION)
    assert slots(outcome) == [1] and not doubts(outcome) and "checked up to" in outcome.stderr
    assert outcome.summary["predicates"][1]["verdict"] == "clean"
    wait_for(lambda: all(state_of(pid) in ("", "Z") for pid in remote), "the remote recorders to end")
    assert [host.node.ask("") for host in hosts] == ["ok", "ok"]


def test_ssh_pipes_into_standard_input_and_a_failure_there_is_an_error(lab: Lab) -> None:
    (host,), desk, _ = start_hosts(lab, {"a": 0})
    ssh = Ssh(lab, [host])
    monitor = f"{HLCTRACE} monitor - -e 'any(slot)' --epsilon 0"
    whole = run(*desk.prefix, "sh", "-c", f"{ssh.recorder(host, '--duration', '300ms')} | {monitor}").expect(CLEAN)
    assert "monitoring 1 process on a" in whole.stderr
    failed = run(*desk.prefix, "sh", "-c", f"{ssh.recorder(host, '--var', 'x=1@nowhere')} | {monitor}").expect(ERROR)
    assert "nowhere" in failed.stderr and "standard input ended before a recording began" in failed.stderr
