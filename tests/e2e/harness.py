"""Runs hlctrace and its targets for the end-to-end tests, and ends everything that a test started."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypeVar

ROOT = Path(__file__).resolve().parents[2]
HLCTRACE = Path(os.environ.get("HLCTRACE", ROOT / "build/hlctrace"))
PROGRAMS = ROOT / "tests/programs"
# Only a test that is failing waits this long.
PATIENCE = float(os.environ.get("HLCTRACE_TEST_PATIENCE", 60))

CLEAN, VIOLATION, ERROR, INCONCLUSIVE = range(4)

Word = str | int | Path
Json = dict[str, Any]
T = TypeVar("T")


def wait_for(condition: Callable[[], T | None], what: str | Callable[[], str]) -> T:
    """Polls until the condition gives something true, and returns that."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.01)
    return value


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str

    def expect(self, status: int) -> Outcome:
        assert self.status == status, f"exit status {self.status}\n{self.stdout[-4000:]}\n{self.stderr[-4000:]}"
        return self

    def lines(self, kind: str | None = None) -> list[Json]:
        """The JSON lines of stdout, or those of one "type"."""
        parsed = [json.loads(line) for line in self.stdout.splitlines()]
        return [line for line in parsed if kind is None or line.get("type") == kind]

    @property
    def summary(self) -> Json:
        (summary,) = self.lines("summary")
        return summary


def run(*words: Word, stdin: bytes = b"", env: Mapping[str, str] | None = None, cwd: Path | None = None) -> Outcome:
    done = subprocess.run([str(word) for word in words], input=stdin, capture_output=True, cwd=cwd,
                          env={**os.environ, **(env or {})}, timeout=5 * PATIENCE)
    return Outcome(done.returncode, done.stdout.decode(errors="replace"), done.stderr.decode(errors="replace"))


def hlctrace(*words: Word, stdin: bytes = b"") -> Outcome:
    return run(HLCTRACE, *words, stdin=stdin)


def dump(*traces: Path) -> list[Json]:
    return hlctrace("dump", *traces).expect(CLEAN).lines()


def values(events: Iterable[Json], variable: str, proc: str | None = None) -> list[int]:
    """What a variable was set to after the start, in order."""
    return [event["set"][variable] for event in events
            if variable in event.get("set", {}) and not event.get("start") and proc in (None, event["proc"])]


def compile_program(*sources: str, flags: Sequence[str] = (), compiler: str = "gcc", name: str = "") -> Path:
    """Builds files of tests/programs, unless the result is newer than they and the headers are."""
    paths = [PROGRAMS / source for source in sources]
    program = HLCTRACE.parent / "tests/programs" / (name or paths[0].stem)
    inputs = [*paths, *PROGRAMS.glob("*.h"), *(ROOT / "include").glob("*.h")]
    if not program.exists() or program.stat().st_mtime < max(path.stat().st_mtime for path in inputs):
        program.parent.mkdir(parents=True, exist_ok=True)
        run(compiler, "-O2", "-g", "-Wall", "-Wextra", "-Werror", "-pthread", "-D_GNU_SOURCE",
            f"-I{ROOT / 'include'}", "-o", program, *paths, *flags).expect(0)
    return program


class Child:
    """A started process, whose output is collected as it comes."""

    def __init__(self, words: Sequence[Word], cwd: Path, env: Mapping[str, str] | None = None) -> None:
        self.process = subprocess.Popen([str(word) for word in words], cwd=cwd, env={**os.environ, **(env or {})},
                                        stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
                                        start_new_session=True)
        self.pid = self.process.pid
        self.stdout: list[str] = []
        self.stderr: list[str] = []
        self._lines_read = 0
        self._readers = [threading.Thread(target=self._collect, args=pair, daemon=True)
                         for pair in ((self.process.stdout, self.stdout), (self.process.stderr, self.stderr))]
        for reader in self._readers:
            reader.start()

    @staticmethod
    def _collect(stream: IO[bytes], lines: list[str]) -> None:
        with stream:
            for line in stream:
                lines.append(line.decode(errors="replace"))

    def _await(self, find: Callable[[], str | None], what: str) -> str:
        def look() -> str | None:
            ended = not any(reader.is_alive() for reader in self._readers)
            line = find()
            assert line or not ended, f"ended without {what}:\n{''.join(self.stdout[-40:] + self.stderr[-40:])}"
            return line
        return wait_for(look, lambda: f"{what}:\n{''.join(self.stdout[-40:] + self.stderr[-40:])}").rstrip("\n")

    def await_line(self, part: str) -> str:
        """The first line of either stream that holds `part`."""
        return self._await(lambda: next((line for line in self.stdout + self.stderr if part in line), None),
                           f"a line with {part!r}")

    def read_line(self) -> str:
        """The next line of stdout."""
        line = self._await(lambda: "".join(self.stdout[self._lines_read:self._lines_read + 1]), "another line")
        self._lines_read += 1
        return line

    def tell(self, line: str) -> None:
        assert self.process.stdin
        self.process.stdin.write(f"{line}\n".encode())
        self.process.stdin.flush()

    def ask(self, line: str) -> str:
        self.tell(line)
        return self.read_line()

    def wait(self) -> Outcome:
        """Closes its input, and waits for it to end."""
        assert self.process.stdin
        self.process.stdin.close()
        status = self.process.wait(PATIENCE)
        for reader in self._readers:
            reader.join(PATIENCE)
        return Outcome(status, "".join(self.stdout), "".join(self.stderr))

    def stop(self, how: signal.Signals = signal.SIGINT) -> Outcome:
        self.process.send_signal(how)
        return self.wait()


class Lab:
    """A scratch folder, and the processes of one test."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._children: list[Child] = []

    def __enter__(self) -> Lab:
        return self

    def __exit__(self, *_: object) -> None:
        for child in reversed(self._children):
            # Until it is reaped, the child's id cannot have passed to anyone else's group.
            if child.process.returncode is None:
                os.killpg(child.pid, signal.SIGKILL)
                child.process.wait()

    def start(self, *words: Word, env: Mapping[str, str] | None = None) -> Child:
        self._children.append(Child(words, self.folder, env))
        return self._children[-1]

    def attach(self, *words: Word, prefix: Sequence[Word] = ()) -> Child:
        """Starts hlctrace, and returns once its probes are live."""
        tracer = self.start(*prefix, HLCTRACE, *words)
        tracer.await_line("hlctrace: attached")
        return tracer

    def namespace(self) -> Namespace:
        return Namespace(self)

    def trace(self, events: Iterable[Json], name: str = "trace.jsonl") -> Path:
        path = self.folder / name
        path.write_text("".join(json.dumps(event) + "\n" for event in events))
        return path


class Namespace:
    """Another network namespace, which lasts as long as the lab. Put `prefix` before a command to run it there."""

    def __init__(self, lab: Lab) -> None:
        holder = lab.start("unshare", "--net", "sh", "-c", "ip link set lo up && echo ready && exec cat")
        holder.await_line("ready")
        self.pid = holder.pid
        self.prefix: list[Word] = ["nsenter", f"--net=/proc/{self.pid}/ns/net"]

    def run(self, *words: Word) -> Outcome:
        return run(*self.prefix, *words).expect(0)


def join_namespaces(lab: Lab, hosts: Sequence[Namespace]) -> list[str]:
    """Gives each host an eth0 on one new bridge, and returns their addresses."""
    switch = lab.namespace()
    switch.run("ip", "link", "add", "bridge0", "up", "type", "bridge")
    addresses = [f"10.77.0.{number + 1}" for number in range(len(hosts))]
    for number, (host, address) in enumerate(zip(hosts, addresses)):
        switch.run("ip", "link", "add", f"port{number}", "up", "master", "bridge0", "type", "veth",
                   "peer", "name", "eth0", "netns", host.pid)
        host.run("ip", "address", "add", f"{address}/24", "dev", "eth0")
        host.run("ip", "link", "set", "eth0", "up")
    return addresses
