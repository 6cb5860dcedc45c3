"""What the tests of several hosts share: hosts in namespaces, their sshd, and a NATS server."""

from __future__ import annotations

import json
import shlex
import signal
import socket
import struct
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from harness import (HLCTRACE, PATIENCE, Child, Json, Lab, Namespace, Outcome, Word, compile_program, join_namespaces,
                     run)

JSON = ["--format", "json"]
OVERLAP = ["-e", "exists(a, b: a.slot && a.slot == b.slot)", "--epsilon", "20ms", *JSON]
# For tests that are not about silence, on a machine that may stall a recorder.
PATIENT = ["--silence", "inf"]
NEVER = ["-e", "any(step < 0)", "--epsilon", "20ms", *JSON]


def start_node(lab: Lab, prefix: Sequence[Word] = ()) -> Child:
    node = lab.start(*prefix, compile_program("fleet_node.c"))
    node.ask("")
    return node


def record(lab: Lab, url: str, host: str, *words: Word, node: Child | None = None) -> tuple[Child, Child]:
    """A node that is named after its host, and its recorder."""
    node = node or start_node(lab)
    return node, lab.attach("-p", f"{host}={node.pid}", "--no-messages", "--host", host, "-o", url,
                            "--spool", lab.folder, *words)


def overlap(one: Child, other: Child, slot: int) -> None:
    """Makes one finding of OVERLAP, further than its epsilon from the next."""
    for line in (f"slot {slot}", "slot 0"):
        one.ask(line)
        other.ask(line)
    time.sleep(0.05)


def findings(outcome: Outcome) -> list[Json]:
    """Each finding that stands, as last revised."""
    return list({line["number"]: line for line in outcome.lines() if line["type"] in ("violation", "revision")}
                .values())


def slots(outcome: Outcome) -> list[int]:
    return [max(state["values"].get("slot", 0) for state in finding["snapshot"].values())
            for finding in findings(outcome)]


def doubts(outcome: Outcome) -> list[tuple[str, str]]:
    return [(doubt["cause"], doubt["text"]) for doubt in outcome.summary.get("doubts", [])]


def blocks(recording: Path) -> Iterator[bytes]:
    with recording.open("rb") as file:
        while header := file.read(48):
            yield header + file.read(struct.unpack_from("<I", header, 32)[0])


@dataclass
class Host:
    name: str
    namespace: Namespace
    address: str
    node: Child
    offset_ns: int

    def recorder(self, output: Word, *words: Word) -> list[Word]:
        return ["-p", f"node={self.node.pid}", "--host", self.name, f"--clock-offset={self.offset_ns}ns",
                "-o", output, *words]


def start_hosts(lab: Lab, offsets_ns: Mapping[str, int]) -> tuple[list[Host], Namespace, str]:
    """The hosts, and on the same network an operator's desk and its address."""
    *spaces, desk = [lab.namespace() for _ in range(len(offsets_ns) + 1)]
    *addresses, desk_address = join_namespaces(lab, [*spaces, desk])
    return [Host(name, space, address, start_node(lab, space.prefix), offset_ns)
            for (name, offset_ns), space, address in zip(offsets_ns.items(), spaces, addresses)], desk, desk_address


class Ssh:
    """An sshd on each host, and the words that reach it. Neither side reads the machine's own ssh set-up."""

    def __init__(self, lab: Lab, hosts: Sequence[Host]) -> None:
        self.folder = lab.folder
        for key in ("host_key", "user_key"):
            run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", self.folder / key).expect(0)
        (self.folder / "known_hosts").write_text("* " + (self.folder / "host_key.pub").read_text())
        (self.folder / "sshd_config").write_text(
            f"HostKey {self.folder}/host_key\nAuthorizedKeysFile {self.folder}/user_key.pub\nPidFile none\n"
            "StrictModes no\nUsePAM no\nAuthenticationMethods publickey\nPermitUserRC no\n"
            f"SetEnv HOME={self.folder}\n")
        for host in hosts:
            # It gets an empty /etc/ssh, and a /run of its own for the folder that it insists on.
            lab.start(*host.namespace.prefix, "unshare", "--mount", "sh", "-c",
                      "mount -t tmpfs none /etc/ssh && mount -t tmpfs none /run && mkdir -m 755 /run/sshd && "
                      f"exec /usr/sbin/sshd -D -e -f {self.folder}/sshd_config -o ListenAddress={host.address}"
                      ).await_line("Server listening")

    def recorder(self, host: Host, *words: Word) -> str:
        """A shell command that records on the host to its standard output."""
        remote = shlex.join(str(word) for word in (HLCTRACE, *host.recorder("-", *words)))
        return shlex.join(["ssh", "-n", "-F", "/dev/null", "-i", f"{self.folder}/user_key", "-oBatchMode=yes",
                           "-oIdentitiesOnly=yes", "-oIdentityAgent=none", "-oGlobalKnownHostsFile=/dev/null",
                           f"-oUserKnownHostsFile={self.folder}/known_hosts", "-oKexAlgorithms=curve25519-sha256",
                           f"root@{host.address}", remote])


class Nats:
    """A nats-server with JetStream, which keeps its port and its store when it is started again."""

    def __init__(self, lab: Lab, *words: Word, prefix: Sequence[Word] = (), address: str = "127.0.0.1",
                 jetstream: bool = True, store: str = "store") -> None:
        self.lab, self.address, self.port = lab, address, -1
        self.words = [*prefix, "nats-server", "--addr", address, *words]
        if jetstream:
            self.words += ["--jetstream", "--store_dir", lab.folder / store]
        self.start()

    def start(self) -> None:
        self.server = self.lab.start(*self.words, f"--port={self.port}")
        self.port = int(self.server.await_line("Listening for client connections").rpartition(":")[2])
        self.server.await_line("Server is ready")

    def kill(self) -> None:
        self.server.stop(signal.SIGKILL)

    def url(self, secret: str = "", run_name: str = "drill") -> str:
        return f"nats://{secret}{'@' if secret else ''}{self.address}:{self.port}/{run_name}"

    def request(self, subject: str, body: bytes = b"", timeout: float = PATIENCE) -> Json:
        with socket.create_connection((self.address, self.port), timeout) as link, link.makefile("rb") as lines:
            link.sendall(b'CONNECT {"verbose":false}\r\nSUB reply 1\r\nPUB %s reply %d\r\n%s\r\n'
                         % (subject.encode(), len(body), body))
            head = next(line for line in lines if line.startswith(b"MSG"))
            answer: Json = json.loads(lines.read(int(head.split()[-1])))
            return answer

    def make_stream(self, **settings: object) -> Json:
        """Makes the run's stream, as an operator who wants limits would."""
        config: Json = {"name": "hlctrace_drill", "subjects": ["hlctrace.drill.blocks.>"], **settings}
        return self.request("$JS.API.STREAM.CREATE.hlctrace_drill", json.dumps(config).encode())

    def publish(self, host: str, messages: Sequence[bytes]) -> None:
        """Stores messages as a recorder on that host would."""
        self.make_stream()
        for message in messages:
            assert "seq" in self.request(f"hlctrace.drill.blocks.{host}.0", message)
