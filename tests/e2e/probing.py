"""For the tests of probe specs: builds the target_* programs, and records one run of one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from harness import (CLEAN, ERROR, HLCTRACE, PROGRAMS, Child, Json, Lab, Word, compile_program, dump, hlctrace, run,
                     values)

Expected = Mapping[str, Sequence[int]]


def build(source: str, compiler: str, *flags: str) -> Path:
    """Each set of flags has its own file, so a second run of the tests builds nothing."""
    label = "".join(character for character in "_".join([compiler, *flags]) if character.isalnum() or character == "_")
    return compile_program(source, compiler=compiler, flags=flags, name=f"{Path(source).stem}_{label[-180:]}")


def build_foreign(source: str, name: str, *command: Word) -> Path:
    """With a compiler that takes `-o PROGRAM SOURCE`."""
    program = HLCTRACE.parent / "tests/programs" / name
    if not program.exists() or program.stat().st_mtime < (PROGRAMS / source).stat().st_mtime:
        program.parent.mkdir(parents=True, exist_ok=True)
        run(*command, "-o", program, PROGRAMS / source,
            env={"GOCACHE": str(program.parent / "go-cache"), "GOFLAGS": "-buildvcs=false"}).expect(0)
    return program


def start(lab: Lab, *words: Word, env: Mapping[str, str] | None = None) -> Child:
    program = lab.start(*words, env=env)
    program.await_line("ready")
    return program


@dataclass
class Recorded:
    events: list[Json]
    stderr: str

    def values(self, variable: str) -> list[int]:
        return values(self.events, variable)

    @property
    def first_values(self) -> Json:
        (first,) = (event for event in self.events if event.get("start"))
        return dict(first.get("set", {}))

    @property
    def updates(self) -> list[Json]:
        return [event["set"] for event in self.events if "set" in event and not event.get("start")]


def options(specs: Sequence[str]) -> list[str]:
    return [word for spec in specs for word in ("--var", spec)]


def record(lab: Lab, program: Child, *specs: str, pid: int | None = None) -> Recorded:
    """Lets a waiting program run to its end, which must be a good one."""
    recording = lab.folder / f"{program.pid}.hlct"
    tracer = lab.attach("-p", pid or program.pid, *options(specs), "--no-messages", "-o", recording)
    program.tell("go")
    program.wait().expect(0)
    stderr = tracer.wait().expect(CLEAN).stderr
    return Recorded(dump(recording), stderr)


def check_values(lab: Lab, program: Child, expected: Expected) -> Recorded:
    """`expected` has, for each EXPR@WHERE, every value that it must record."""
    recorded = record(lab, program, *(f"v{number}={spec}" for number, spec in enumerate(expected)))
    assert {spec: recorded.values(f"v{number}") for number, spec in enumerate(expected)} == expected
    return recorded


def check_refusals(program: Child, causes: Mapping[str, str]) -> None:
    """`causes` has, for each EXPR@WHERE, words that its error must hold."""
    for spec, cause in causes.items():
        outcome = hlctrace("-p", program.pid, "--var", f"v={spec}", "--no-messages", "--duration", "1ms")
        assert outcome.status == ERROR and cause in outcome.stderr, f"{spec}: {outcome.stderr}"
