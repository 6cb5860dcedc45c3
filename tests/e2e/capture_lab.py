"""What the capture tests share: tests/programs/capture_subject.c, and a recording of it."""

from __future__ import annotations

import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from harness import CLEAN, Child, Json, Lab, Outcome, Word, compile_program, dump, hlctrace, wait_for

VALUE = ["--var", "x=arg0@set_value"]
# With this, uname tells an old version, and hlctrace attaches its uprobes as it does before Linux 6.12.
AS_OLD_KERNEL = ["setarch", "--uname-2.6"]


def subject_program() -> Path:
    return compile_program("capture_subject.c")


def start_subject(lab: Lab, prefix: Sequence[Word] = ()) -> Child:
    subject = lab.start(*prefix, subject_program())
    subject.ask("tid")
    return subject


def start_shifter(lab: Lab) -> Child:
    shifter = lab.start(compile_program("capture_shifter.c"))
    shifter.ask("pid")
    return shifter


def named(**subjects: Child) -> list[Word]:
    return [word for name, subject in subjects.items() for word in ("-p", f"{name}={subject.pid}")]


def state_of(pid: int) -> str:
    """The letter that ps shows, or "" if there is no such process."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    except (FileNotFoundError, ProcessLookupError):
        return ""


def kinds(events: Sequence[Json], proc: str) -> list[str]:
    """One word for each event of a process."""
    return [next(kind for kind in ("start", "end", "exit", "lost", "send", "recv", "set", "proc") if kind in event)
            for event in events if event["proc"] == proc]


class Recording:
    """A run of hlctrace that records variables, and no messages, to a file."""

    def __init__(self, lab: Lab, *words: Word, prefix: Sequence[Word] = (), name: str = "run.hlct") -> None:
        self.path = lab.folder / name
        self.tracer = lab.attach("--no-messages", "-o", self.path, *words, prefix=prefix)

    def stop(self) -> list[Json]:
        self.tracer.stop().expect(CLEAN)
        return dump(self.path)

    def wait(self) -> list[Json]:
        self.tracer.wait().expect(CLEAN)
        return dump(self.path)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """hlctrace learns of what happens meanwhile only afterwards."""
        os.kill(self.tracer.pid, signal.SIGSTOP)
        wait_for(lambda: state_of(self.tracer.pid) == "T", "hlctrace to stop")
        yield
        os.kill(self.tracer.pid, signal.SIGCONT)

    def check(self, predicate: str, epsilon: str = "0") -> Outcome:
        return hlctrace("check", self.path, "-e", predicate, "--epsilon", epsilon, "--format", "json")

    def doubts(self, cause: str) -> list[Json]:
        return [doubt for doubt in self.check("false").summary.get("doubts", []) if doubt["cause"] == cause]
