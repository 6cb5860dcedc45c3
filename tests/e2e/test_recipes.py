"""The recipes of docs/recipes.md, on Debian's own stripped servers. The probes are read from that page."""

import json
import re
import signal

import pytest

from harness import CLEAN, ROOT, VIOLATION, Child, Json, Lab, Namespace, Word, dump, hlctrace, run, wait_for
from probing import options

pytestmark = pytest.mark.privileged


def recipe(title: str) -> tuple[list[str], list[str]]:
    """The --var options and the predicates of one section."""
    section = (ROOT / "docs/recipes.md").read_text().split(f"\n## {title}\n")[1].split("\n## ")[0]
    return options(re.findall(r"--var '([^']+)'", section)), re.findall(r" -e '([^']+)'", section)


class Etcd:
    def __init__(self, lab: Lab) -> None:
        self.host = lab.namespace()
        self.urls = {name: f"http://127.0.0.1:{2379 + 10 * number}" for number, name in enumerate("abc")}
        peers = {name: f"http://127.0.0.1:{2380 + 10 * number}" for number, name in enumerate("abc")}
        self.members = {name: lab.start(
            *self.host.prefix, "etcd", "--name", name, "--listen-client-urls", url, "--advertise-client-urls", url,
            "--listen-peer-urls", peers[name], "--initial-advertise-peer-urls", peers[name],
            "--initial-cluster", ",".join(f"{peer}={address}" for peer, address in peers.items()))
            for name, url in self.urls.items()}
        for member in self.members.values():
            member.await_line("ready to serve client requests")

    def control(self, name: str, *words: Word) -> str:
        return run(*self.host.prefix, "etcdctl", "--endpoints", self.urls[name], *words,
                   env={"ETCDCTL_API": "3"}).stdout

    def status(self, name: str) -> Json:
        answer = wait_for(lambda: self.control(name, "endpoint", "status", "-w", "json"), f"the status of {name}")
        return dict(json.loads(answer)[0]["Status"])

    def leader(self, names: str = "abc") -> tuple[str, int]:
        """The member that says that it leads, and its term."""
        def leads(status: Json) -> bool:
            return bool(status.get("leader") == status["header"]["member_id"])

        def look() -> tuple[str, int] | None:
            for name in names:
                # A status gives the term of the last entry applied, which a write brings up to date.
                if leads(self.status(name)) and "OK" in self.control(name, "put", "key", "value"):
                    if leads(status := self.status(name)):
                        return name, status["raftTerm"]
            return None
        return wait_for(look, "a leader")

    def hand_over(self) -> tuple[str, int]:
        _, first_term = self.leader()

        def attempt() -> tuple[str, int] | None:
            name, term = self.leader()
            if term > first_term:
                return name, term
            successor = self.status("bca"["abc".index(name)])["header"]["member_id"]
            self.control(name, "move-leader", f"{successor:x}")
            return None
        return wait_for(attempt, "a later term")


def test_etcd_never_has_two_leaders_of_one_term_but_a_paused_leader_outlives_its_own(lab: Lab) -> None:
    probes, (same_term, any_two) = recipe("etcd")
    etcd = Etcd(lab)
    recording = lab.folder / "etcd.hlct"
    targets = [word for name, member in etcd.members.items() for word in ("-p", f"{name}={member.pid}")]
    tracer = lab.attach(*targets, *probes, "-o", recording)
    reigns = [etcd.hand_over(), etcd.hand_over()]
    paused, _ = reigns[-1]
    etcd.members[paused].process.send_signal(signal.SIGSTOP)
    successor, term = etcd.leader("abc".replace(paused, ""))
    etcd.members[paused].process.send_signal(signal.SIGCONT)
    wait_for(lambda: int(etcd.status(paused)["raftTerm"]) >= term, "the old leader to learn of the new term")
    tracer.stop().expect(CLEAN)

    elected = {(event["proc"], event["set"]["term"]) for event in dump(recording) if event.get("set", {}).get("leader")}
    assert elected >= {*reigns, (successor, term)}
    check: list[Word] = ["check", recording, "--epsilon", "10ms", "--format", "json", "-e"]
    assert hlctrace(*check, same_term).expect(CLEAN).summary["messages"] > 0
    findings = hlctrace(*check, any_two).expect(VIOLATION).lines("violation")
    assert {paused, successor} in [{name for name, state in finding["snapshot"].items() if state["values"]["leader"]}
                                   for finding in findings]
    overlap = f"{paused}.leader && {successor}.leader && {paused}.term < {term} && {successor}.term == {term}"
    assert hlctrace(*check, overlap).expect(VIOLATION).lines("violation")[0]["skew_ns"] == 0


def redis(host: Namespace, port: int, *words: Word) -> str:
    return run(*host.prefix, "redis-cli", "-p", port, *words).stdout


def start_redis(lab: Lab, host: Namespace, port: int, *settings: Word) -> Child:
    server = lab.start(*host.prefix, "redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "",
                       "--dbfilename", f"{port}.rdb", "--repl-diskless-sync-delay", 0, *settings)
    server.await_line("Ready to accept connections")
    return server


def test_a_redis_master_that_wakes_after_sentinel_replaced_it_is_caught(lab: Lab) -> None:
    probes, (two_masters, lost_write) = recipe("Redis with Sentinel")
    host = lab.namespace()
    master = start_redis(lab, host, 6379)
    replica = start_redis(lab, host, 6380, "--replicaof", "127.0.0.1", 6379)
    replica.await_line("Finished with success")
    recording = lab.folder / "redis.hlct"
    tracer = lab.attach("-p", f"a={master.pid}", "-p", f"b={replica.pid}", "--init", "a.master=1", *probes,
                        "-o", recording, "-e", two_masters, "--epsilon", "10ms", "--format", "json")
    (lab.folder / "sentinel.conf").write_text(
        "bind 127.0.0.1\nport 26379\nsentinel monitor main 127.0.0.1 6379 1\n"
        "sentinel down-after-milliseconds main 1500\nsentinel failover-timeout main 5000\n")
    sentinel = lab.start(*host.prefix, "redis-sentinel", "sentinel.conf")
    wait_for(lambda: "master-link-status\nok" in redis(host, 26379, "sentinel", "replicas", "main"),
             "Sentinel to see b")
    assert redis(host, 6379, "set", "key", "safe") == "OK\n"

    master.process.send_signal(signal.SIGSTOP)
    sentinel.await_line("+switch-master")
    # Sentinel would soon demote the old master, and the write must come before that.
    sentinel.process.send_signal(signal.SIGSTOP)
    master.process.send_signal(signal.SIGCONT)
    assert redis(host, 6379, "set", "key", "lost") == "OK\n"

    tracer.await_line('"type":"violation"')
    finding = tracer.stop().expect(VIOLATION).lines("violation")[0]
    assert finding["skew_ns"] == 0
    assert [finding["snapshot"][name]["values"]["master"] for name in "ab"] == [1, 1]
    hlctrace("check", recording, "-e", lost_write, "--epsilon", "0").expect(VIOLATION)
