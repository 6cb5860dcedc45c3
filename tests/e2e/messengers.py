"""Drives processes through exact sequences of calls, and reads the edges back from the recording."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from harness import (CLEAN, PROGRAMS, Child, Json, Lab, Namespace, Outcome, Word, compile_program, dump, hlctrace,
                     wait_for)

READ, WRITE, SENDTO, RECVFROM = 0, 1, 44, 45
MARK = "v=(i32)arg0@messenger_calls.so:mark"


class Messenger:
    """A tests/programs/messenger.py. Bytes come back as their number, and an OSError as the name of its class."""

    def __init__(self, lab: Lab, name: str, host: Namespace | None = None, prefix: Sequence[Word] = ()) -> None:
        library = compile_program("messenger_calls.c", flags=["-shared", "-fPIC", "-luring"], name="messenger_calls.so")
        self.name = name
        self.child = lab.start(*prefix, *(host.prefix if host else ()), sys.executable, "-IS",
                               PROGRAMS / "messenger.py", library)
        self.pid = self.child.pid
        self.do("True")

    def do(self, line: str, expect: object = None) -> str:
        self.child.tell(line)
        return self.finish(expect)

    def finish(self, expect: object = None) -> str:
        answer = self.child.read_line()
        assert answer == str(expect) if expect is not None else not answer.endswith("Error"), answer
        return answer

    def block(self, line: str, call: int) -> None:
        """Returns when the line is asleep in the system call with that number."""
        self.child.tell(line)
        wait_for(lambda: Path(f"/proc/{self.pid}/syscall").read_text().startswith(f"{call} "), f"{line} to block")

    def until(self, condition: str) -> None:
        wait_for(lambda: self.do(condition) == "True", condition)

    def share(self, other: Messenger, socket: str, name: str = "s") -> None:
        """Takes a copy of the other's socket."""
        self.do(f"{name} = socket(fileno=take({other.pid}, {other.do(f'{socket}.fileno()')}))")


def listen(server: Messenger, address: str = "127.0.0.1", options: str = "") -> int:
    family = "AF_INET6" if ":" in address else "AF_INET"
    return int(server.do(f"door = create_server(('{address}', 0), family={family}, {options}); door.getsockname()[1]"))


def connect(client: Messenger, server: Messenger, address: str = "127.0.0.1", port: int = 0) -> None:
    """Gives both a TCP socket `s`."""
    client.do(f"s = create_connection(('{address}', {port or listen(server, address)})); "
              "s.setsockopt(SOL_TCP, TCP_NODELAY, 1)")
    server.do("s = door.accept()[0]")


def udp_socket(end: Messenger, address: str) -> None:
    end.do(f"s = socket({'AF_INET6' if ':' in address else 'AF_INET'}, SOCK_DGRAM)")


def aim(receiver: Messenger, address: str, *senders: Messenger) -> int:
    """Binds the receiver's `s`, and gives each sender an `s` and that address as `to`."""
    udp_socket(receiver, address)
    port = int(receiver.do(f"s.bind(('{address}', 0)); s.getsockname()[1]"))
    for sender in senders:
        udp_socket(sender, address)
        sender.do(f"to = ('{address}', {port})")
    return port


def steer_loopback(host: Namespace, cpu: int) -> None:
    """Has that CPU deliver the namespace's loopback packets, as the queue of a real interface would."""
    mask = ",".join([f"{1 << cpu % 32:x}", *["0"] * (cpu // 32)])
    host.run("unshare", "--mount", "sh", "-c",
             f"mount -t sysfs none /sys && echo {mask} > /sys/class/net/lo/queues/rx-0/rps_cpus")


def redirect(host: Namespace, protocol: str, port: int) -> None:
    """What is sent to port 80 of 127.0.0.2 goes to this port of 127.0.0.1."""
    host.run("nft", "add table ip nat; add chain ip nat out { type nat hook output priority -100; }; "
             f"add rule ip nat out ip daddr 127.0.0.2 {protocol} dport 80 dnat to 127.0.0.1:{port}")


def exchange(sender: Messenger, receiver: Messenger, size: int = 5) -> None:
    sender.do(f"s.send(bytes({size}))", size)
    receiver.do(f"s.recv({size}, MSG_WAITALL)", size)


class Recorder:
    def __init__(self, lab: Lab, *targets: Messenger, options: Sequence[Word] = (),
                 host: Namespace | None = None) -> None:
        self.path = lab.folder / f"{targets[0].name}.hlct"
        chosen = [word for target in targets for word in ("-p", f"{target.name}={target.pid}")]
        self.tracer: Child = lab.attach(*chosen, "-o", self.path, *options, prefix=host.prefix if host else ())
        self.outcome: Outcome | None = None

    def stop(self) -> Outcome:
        self.outcome = self.outcome or self.tracer.stop().expect(CLEAN)
        return self.outcome


class Talk:
    """What recorders saw. A send is called by its process and its place among that process's sends: "a2"."""

    def __init__(self, *recorders: Recorder) -> None:
        for recorder in recorders:
            recorder.stop()
        self.paths = [recorder.path for recorder in recorders]
        self.events = dump(*self.paths)
        assert not [event for event in self.events if "lost" in event]
        self.sends = Counter[str]()
        self._labels: dict[str, str] = {}
        for event in self.events:
            if "send" in event:
                self.sends[event["proc"]] += 1
                self._labels[event["send"]] = f"{event['proc']}{self.sends[event['proc']]}"

    def of(self, proc: str, kind: str) -> list[Json]:
        return [event for event in self.events if event["proc"] == proc and kind in event]

    def edges(self, proc: str) -> list[str | None]:
        """For each receive of the process, the send that it depends on."""
        return [self._labels.get(event["recv"]) for event in self.of(proc, "recv")]

    def check(self, predicate: str, *options: Word) -> Outcome:
        return hlctrace("check", *self.paths, "-e", predicate, "--epsilon", "1h", "--format", "json", *options)

    def peers(self) -> dict[str, tuple[int, int]]:
        """The untraced peers of the summary, with their sends and receives."""
        return {peer["peer"]: (peer["sends"], peer["receives"])
                for peer in self.check("false").summary["untraced_peers"]}


def messengers(lab: Lab, names: str) -> list[Messenger]:
    return [Messenger(lab, name) for name in names]
