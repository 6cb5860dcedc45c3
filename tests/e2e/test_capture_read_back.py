"""A probe that is not in the target's memory is an error at the attach, and a doubt later."""

import os
import signal
from collections.abc import Sequence

import pytest

from capture_lab import AS_OLD_KERNEL, Recording, named, start_shifter
from harness import CLEAN, ERROR, INCONCLUSIVE, VIOLATION, Lab, compile_program, hlctrace, values

pytestmark = pytest.mark.privileged
VALUE = ["--var", "x=(i64)arg0@set_value"]


def doubts(recording: Recording) -> str:
    return "\n".join(doubt["text"] for doubt in recording.doubts("blind"))


@pytest.mark.parametrize("command, cause", [("unlock", "writable"), ("move", "moved"), ("patch", "hot patch")])
def test_code_that_takes_no_breakpoint_is_refused(lab: Lab, command: str, cause: str) -> None:
    shifter = start_shifter(lab)
    shifter.ask(command)
    error = hlctrace(*named(a=shifter), *VALUE, "--no-messages", "--duration", "1s").expect(ERROR).stderr
    assert "cannot probe set_value" in error and cause in error
    shifter.ask("set 1")
    shifter.wait().expect(0)


@pytest.mark.parametrize("prefix", [[], AS_OLD_KERNEL], ids=["links", "perf"])
def test_a_breakpoint_that_goes_is_a_doubt_during_the_run(lab: Lab, prefix: Sequence[str]) -> None:
    shifter = start_shifter(lab)
    recording = Recording(lab, *named(a=shifter), *VALUE, prefix=prefix)
    for command in ("set 1", "drop", "set 2"):
        shifter.ask(command)
    recording.tracer.await_line("a has lost its probe at set_value")
    assert values(recording.stop(), "x") == [1]
    recording.check("a.x == 2").expect(INCONCLUSIVE)


@pytest.mark.parametrize("command, cause", [("drop", "drops"), ("move", "moved"), ("patch", "hot patch")])
def test_probes_are_read_back_at_the_end(lab: Lab, command: str, cause: str) -> None:
    shifter = start_shifter(lab)
    recording = Recording(lab, *named(a=shifter), *VALUE)
    shifter.ask(command)
    recording.stop()
    assert cause in doubts(recording)


def test_probes_are_read_back_at_an_exit_where_the_kernel_allows(lab: Lab) -> None:
    shifter = start_shifter(lab)
    recording = Recording(lab, *named(a=shifter), *VALUE)
    with recording.paused():
        shifter.ask("drop")
        shifter.wait()
    recording.wait()
    has_memory_at_exit = [int(part) for part in os.uname().release.split(".")[:2]] >= [6, 16]
    assert ("had lost a probe by its exit" in doubts(recording)) == has_memory_at_exit


def test_a_child_is_read_back_on_its_own(lab: Lab) -> None:
    shifter = start_shifter(lab)
    recording = Recording(lab, *named(a=shifter), *VALUE, "-f")
    child = f"a_{shifter.ask('fork')}"
    shifter.ask("drop")
    recording.stop()
    assert [doubt["text"].split()[0] for doubt in recording.doubts("blind")] == [child]


def test_a_death_by_a_copied_breakpoint_is_owned_up_to(lab: Lab) -> None:
    shifter = start_shifter(lab)
    recording = Recording(lab, *named(a=shifter), *VALUE)
    with recording.paused():
        shifter.ask("move")
        shifter.tell("set 1")
        shifter.wait().expect(-signal.SIGTRAP)
    recording.wait()
    assert "killed by SIGTRAP" in doubts(recording)


def test_other_tracers_and_changes_of_protection_are_no_doubt(lab: Lab) -> None:
    shifter = start_shifter(lab)
    other = Recording(lab, *named(a=shifter), "--var", "y=1@set_value:return", name="other.hlct")
    recording = Recording(lab, *named(a=shifter), *VALUE)
    for command in ("unlock", "set 1", "lock", "set 2"):
        shifter.ask(command)
    other.stop()
    shifter.ask("set 3")
    shifter.wait()
    assert values(recording.wait(), "x") == [1, 2, 3]
    recording.check("a.x == 4").expect(CLEAN)


@pytest.mark.parametrize("linker", ["bfd", "lld"])
def test_usdt_probes_marks_and_returns_come_back_after_an_exec(lab: Lab, linker: str) -> None:
    """The new program has our breakpoints when it is planned. With lld, the kernel raises the wrong semaphore."""
    shifter = lab.start(compile_program("capture_shifter.c", flags=["-DMARKED", f"-fuse-ld={linker}"],
                                        name=f"capture_shifter_{linker}"))
    shifter.ask("pid")
    recording = Recording(lab, *named(a=shifter), "--var", "x=arg0@usdt:shifter:set", "--var", "y=1@set_value:return",
                          "-f")
    child = f"a_{shifter.ask('fork')}"
    shifter.ask("exec")
    recording.tracer.await_line("between an exec")
    shifter.ask("set 2")
    recording.stop()
    recording.check(f"{child}.x == 2 && {child}.y == 1 && {child}.mark == 2").expect(VIOLATION)
