"""--watch records every write, or is refused on a machine where watchpoints do not fire."""

import os
from pathlib import Path

import pytest

from capture_lab import Recording, named, start_subject
from harness import ERROR, Lab, Word, compile_program, hlctrace, run, values

pytestmark = pytest.mark.privileged


def watch(lab: Lab, *words: Word) -> Recording | None:
    """None, after seeing the refusal, if this machine has no working watchpoints."""
    line = [*words, "--watch", "level=level"]
    if run(compile_program("capture_watchpoints.c")).status == 0:
        return Recording(lab, *line)
    assert "watchpoints do not fire" in hlctrace(*line, "--no-messages").expect(ERROR).stderr
    return None


def test_writes_are_seen_in_threads_old_and_new_or_refused(lab: Lab) -> None:
    subject = start_subject(lab)
    subject.ask("worker level 6")
    if recording := watch(lab, *named(a=subject), "--watch", "copy=level"):
        for command in ("level 1", "worker level -2", "threads 1 level 3", "worker threads 1 threads 1 level 4",
                        "fork level 100", "read 5", "times 500 level 7"):
            subject.ask(command)
        events = recording.stop()
        assert events[0]["set"] == {"level": 6, "copy": 6}
        # Some processors make the kernel's copy a byte at a time.
        copies = values(events, "level").count(5)
        assert 1 <= copies <= 8
        assert values(events, "level") == values(events, "copy") == [1, -2, 3, 4] + copies * [5] + 500 * [7]
        assert not recording.doubts("lost") and not recording.doubts("blind")
    subject.ask("level 8")
    subject.wait().expect(0)


def test_writes_are_seen_in_children_and_after_an_exec_or_refused(lab: Lab) -> None:
    subject = start_subject(lab)
    if recording := watch(lab, *named(a=subject), "-f"):
        child = subject.ask("fork threads 1 level 1")
        subject.ask("level 2")
        subject.ask("exec")
        recording.tracer.await_line("between an exec")
        subject.ask("level 3")
        events = recording.stop()
        assert values(events, "level", f"a_{child}") == [5, 1]
        assert values(events, "level", "a") == [2, 5, 3]


def test_each_write_is_recorded_or_counted_as_lost_or_refused(lab: Lab) -> None:
    pinned = ["taskset", "--cpu-list", str(min(os.sched_getaffinity(0)))]
    subject = start_subject(lab, pinned)
    if recording := watch(lab, *named(a=subject)):
        disturber = lab.start(*pinned, "nice", compile_program("capture_map_user.c"))
        disturber.await_line("reading")
        for _ in range(50):
            subject.ask("times 10 level 7")
        disturber.stop()
        subject.wait()
        events = recording.wait()
        lost = sum(event.get("lost", 0) for event in events)
        print(f"{lost} of 500 writes were skipped")
        assert len(values(events, "level")) + lost == 500
        assert bool(recording.doubts("lost")) == bool(lost)
        assert lost or "preempt=full" not in Path("/proc/cmdline").read_text()
