"""-f, exec, --per-thread and reused pids."""

import os
import signal
from collections.abc import Sequence

import pytest

from capture_lab import AS_OLD_KERNEL, VALUE, Recording, kinds, named, start_subject, state_of, subject_program
from harness import CLEAN, INCONCLUSIVE, VIOLATION, Lab, values, wait_for

pytestmark = pytest.mark.privileged


@pytest.mark.parametrize("prefix", [[], AS_OLD_KERNEL], ids=["links", "perf"])
def test_a_child_starts_with_its_parents_values_and_misses_nothing(lab: Lab, prefix: Sequence[str]) -> None:
    subject, bystander = start_subject(lab), start_subject(lab)
    recording = Recording(lab, *named(a=subject), *VALUE, "-f", prefix=prefix)
    subject.ask("set 1")
    child = f"a_{subject.ask('worker fork set 2')}"
    bystander.ask("fork set 100")
    middle = f"a_{subject.ask('fork fork set 3')}"
    events = recording.stop()
    assert kinds(events, child) == ["recv", "set", "exit"]
    assert values(events, "x", child) == [1, 2]
    assert kinds(events, middle) == ["recv", "send", "exit"]
    assert sorted(values(events, "x")) == [1, 1, 1, 1, 2, 3]
    summary = recording.check(f"{child}.x == 2 && a.x == 0", "inf").expect(CLEAN).summary
    assert (summary["messages"], summary["unmatched"]) == (3, 0)
    recording.check(f"{child}.x == 2 && a.x == 1").expect(VIOLATION)


def test_short_lived_children_use_nothing_up(lab: Lab) -> None:
    subject = start_subject(lab)
    recording = Recording(lab, *named(a=subject), *VALUE, "--per-thread")
    descriptors = len(os.listdir(f"/proc/{recording.tracer.pid}/fd"))
    for _ in range(3):
        subject.ask("times 3000 threads 1 set 1")
        wait_for(lambda: state_of(recording.tracer.pid) == "S", "hlctrace to catch up")
    assert len(os.listdir(f"/proc/{recording.tracer.pid}/fd")) <= descriptors + 1
    events = recording.stop()
    assert len({event["proc"] for event in events if "exit" in event}) == len(values(events, "x")) == 9000


def test_children_beyond_the_limit_are_a_doubt(lab: Lab) -> None:
    subject = start_subject(lab)
    recording = Recording(lab, *named(a=subject), *VALUE, "--per-thread", "--ring-size", "4K")
    os.kill(recording.tracer.pid, signal.SIGSTOP)
    wait_for(lambda: state_of(recording.tracer.pid) == "T", "hlctrace to stop")
    subject.ask("times 8200 threads 1 set 1")
    os.kill(recording.tracer.pid, signal.SIGCONT)
    events = recording.stop()
    # The ring was full all along, and still no birth or exit of a followed thread is missing.
    assert len([event for event in events if "recv" in event]) == 8191
    assert len([event for event in events if "exit" in event]) == 8191
    assert len(values(events, "x")) + sum(event.get("lost", 0) for event in events) == 8191
    assert "9 children of a were not followed" in "".join(recording.tracer.stderr)


@pytest.mark.parametrize("command, flags", [("exec", []), ("worker exec", []), ("worker exec", ["--per-thread"])])
def test_an_exec_is_planned_again_and_its_gap_is_a_doubt(lab: Lab, command: str, flags: list[str]) -> None:
    subject = start_subject(lab)
    recording = Recording(lab, *named(a=subject), *VALUE, "--var", "level=level@set_value", *flags)
    subject.ask("level 8")
    subject.ask("set 1")
    subject.ask(command)
    recording.tracer.await_line("between an exec")
    subject.ask("set 2")
    subject.wait()
    events = recording.wait()
    assert values(events, "x") == [1, 0, 2]
    assert values(events, "level") == [8, 5, 5]
    recording.check("any(x == 3)").expect(INCONCLUSIVE)
    recording.check("any(x == 2)").expect(VIOLATION)


def test_an_exec_of_a_program_without_the_function_is_blind_for_good(lab: Lab) -> None:
    subject = start_subject(lab)
    recording = Recording(lab, *named(a=subject), *VALUE)
    subject.tell("exec /bin/cat")
    recording.tracer.await_line("no probe in its new program sets x")
    recording.stop()
    recording.check("a.x == 3").expect(INCONCLUSIVE)


def test_a_child_that_execs_a_program_with_nothing_to_probe_is_no_doubt(lab: Lab) -> None:
    subject = start_subject(lab)
    tracer = lab.attach(*named(a=subject), *VALUE, "--init", "x=1", "-f", "--no-messages", "--format", "json")
    subject.tell("fork exec /bin/cat")
    tracer.await_line('"x":0')
    subject.wait()
    outcome = tracer.wait().expect(CLEAN)
    assert values(outcome.lines(), "x") == [1, 0]
    assert "exec" not in outcome.stderr


def test_a_child_that_execs_and_exits_at_once_is_a_short_doubt(lab: Lab) -> None:
    subject = start_subject(lab)
    recording = Recording(lab, *named(a=subject), *VALUE, "-f")
    os.kill(recording.tracer.pid, signal.SIGSTOP)
    subject.ask("fork exec /bin/true")
    os.kill(recording.tracer.pid, signal.SIGCONT)
    recording.tracer.await_line("exited before its new program was probed")
    subject.ask("set 1")
    recording.stop()
    recording.check("a.x == 2").expect(INCONCLUSIVE)
    recording.check("a.x == 1").expect(VIOLATION)


def test_a_reused_pid_is_another_process(lab: Lab) -> None:
    # In a PID namespace of its own, the subject can choose its children's pids.
    recording = Recording(lab, *VALUE, "-f", "--name", "a", "--", subject_program(), "as 500 set 1", "as 500 set 2",
                          "set 3", prefix=["unshare", "--pid", "--fork", "--mount-proc"])
    events = recording.wait()
    assert [values(events, "x", name) for name in ("a_500", "a_500_2", "a")] == [[1], [2], [3]]


def test_threads_are_the_processes_with_per_thread(lab: Lab) -> None:
    subject = start_subject(lab)
    old = f"a_{subject.ask('worker tid')}"
    recording = Recording(lab, *named(a=subject), *VALUE, "--per-thread")
    for command in ("set 1", "set 0", "worker set 1", "worker set 0", "set 2"):
        subject.ask(command)
    new = f"a_{subject.ask('threads 1 set 3')}"
    subject.ask("fork set 100")
    events = recording.stop()
    assert [values(events, "x", name) for name in ("a", old, new)] == [[1, 0, 2], [1, 0], [3]]
    assert kinds(events, old)[::3] == ["start", "end"]
    assert kinds(events, new)[:2] == ["recv", "set"]
    assert 100 not in values(events, "x")
    recording.check("count(x == 1) >= 2").expect(CLEAN)
    recording.check("count(x == 1) >= 2", "1h").expect(VIOLATION)
