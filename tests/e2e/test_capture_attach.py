"""Attaching to running processes: what is recorded, and how a run ends."""

import json
import os
import signal
import time
from collections.abc import Sequence

import pytest

from capture_lab import AS_OLD_KERNEL, VALUE, Recording, kinds, named, start_subject, state_of, subject_program
from harness import CLEAN, ERROR, HLCTRACE, INCONCLUSIVE, VIOLATION, Lab, dump, hlctrace, run, values, wait_for

pytestmark = pytest.mark.privileged
both_kinds_of_uprobe = pytest.mark.parametrize("prefix", [[], AS_OLD_KERNEL], ids=["links", "perf"])


@both_kinds_of_uprobe
def test_all_threads_count_and_other_processes_do_not(lab: Lab, prefix: Sequence[str]) -> None:
    subject, bystander = start_subject(lab), start_subject(lab)
    subject.ask("worker tid")
    recording = Recording(lab, *named(a=subject), *VALUE, "--init", "x=9", prefix=prefix)
    for command in ("set 1", "worker set -2", "threads 1 set 3", "fork set 4", f"set {2**63 - 1}"):
        subject.ask(command)
        bystander.ask("set 100")
    subject.wait()
    events = recording.wait()
    assert values(events, "x") == [1, -2, 3, 2**63 - 1]
    assert kinds(events, "a") == ["start", "set", "set", "set", "set", "exit"]
    assert events[0]["set"] == {"x": 9}


def test_one_hit_is_one_event_and_returns_know_their_arguments(lab: Lab) -> None:
    subject = start_subject(lab)
    recording = Recording(lab, *named(a=subject), "--var", "p=arg0@set_pair", "--var", "q=(i8)arg1@set_pair",
                          "--var", "less=arg0<arg1@set_pair", "--var", "r=retval@triple:return",
                          "--var", "given=arg0@triple:return")
    subject.ask("pair -4 511")
    subject.ask("threads 1 triple 14")
    assert [event["set"] for event in recording.stop()[1:-1]] == [{"p": -4, "q": -1, "less": 1}, {"r": 42, "given": 14}]


def test_stamps_are_real_time_and_the_hlc_follows_the_order_across_threads(lab: Lab) -> None:
    subject = start_subject(lab)
    recording = Recording(lab, *named(a=subject), *VALUE, "--clock-offset=-1h")
    before = time.time_ns()
    subject.ask("threads 4 count 2000")
    after = time.time_ns()
    updates = recording.stop()[1:-1]
    assert sorted(values(updates, "x")) == sorted(4 * list(range(1, 2001)))
    assert all(before <= int(event["t"]) + 3600 * 10**9 <= after for event in updates)
    stamps = [(int(event["hlc"][0]), event["hlc"][1]) for event in updates]
    assert stamps == sorted(set(stamps))
    assert all(0 <= stamp[0] - int(event["t"]) < 10**9 for stamp, event in zip(stamps, updates))


@both_kinds_of_uprobe
def test_a_process_outlives_its_first_thread(lab: Lab, prefix: Sequence[str]) -> None:
    subject = start_subject(lab)
    recording = Recording(lab, *named(a=subject), *VALUE, prefix=prefix)
    old_kernel = bool(prefix) or [int(part) for part in os.uname().release.split(".")[:2]] < [6, 12]
    subject.ask("leave")
    if old_kernel:
        recording.tracer.await_line("first thread exits")
    subject.ask("set 7")
    assert state_of(subject.pid) == "Z"
    late = Recording(lab, *named(a=subject), *VALUE, prefix=prefix, name="late.hlct")
    subject.ask("set 8")
    assert values(late.stop(), "x") == [8]
    subject.ask("set 9")
    subject.wait()
    events = recording.wait()
    assert values(events, "x") == [7, 8, 9]
    assert kinds(events, "a")[-1] == "exit"
    recording.check("a.x > 9").expect(INCONCLUSIVE if old_kernel else CLEAN)


def test_two_runs_on_one_target_do_not_disturb_each_other(lab: Lab) -> None:
    subject = start_subject(lab)
    first = Recording(lab, *named(a=subject), *VALUE)
    subject.ask("set 1")
    second = Recording(lab, *named(b=subject), "--var", "y=arg0==2@set_value", name="second.hlct")
    subject.ask("set 2")
    assert values(first.stop(), "x") == [1, 2]
    subject.ask("set 3")
    assert values(second.stop(), "y") == [1, 0]


def test_a_global_is_true_from_the_start_even_while_it_changes(lab: Lab) -> None:
    subject = start_subject(lab)
    subject.ask("level 77")
    recording = Recording(lab, *named(a=subject), *VALUE, "--init", "x=1", "--var", "level=level@set_value")
    subject.ask("level 78")
    subject.ask("set 2")
    events = recording.stop()
    assert events[0]["set"] == {"x": 1, "level": 77}
    assert events[-2]["set"] == {"x": 2, "level": 78}

    subject.ask("background climb")
    recording = Recording(lab, *named(a=subject), "--var", "level=level@set_value", "--duration", "50ms",
                          name="busy.hlct")
    levels = [event["set"]["level"] for event in recording.wait() if "set" in event]
    assert levels[0] > 78
    assert {later - earlier for earlier, later in zip(levels, levels[1:])} <= {0, 1}


def test_a_failed_read_is_a_doubt_and_never_a_zero(lab: Lab) -> None:
    subject = start_subject(lab)
    recording = Recording(lab, *named(a=subject), "--var", "x=*(i64*)arg0@point_at")
    for command in ("point 5", "times 3 point 0", "cold 6"):
        subject.ask(command)
    events = recording.stop()
    assert values(events, "x") == [5, 6]
    assert "3 values could not be read" in "".join(recording.tracer.stderr)
    recording.check("a.x == 1").expect(INCONCLUSIVE)
    assert max(int(doubt["to_ns"]) for doubt in recording.doubts("read_failed")) == int(events[-2]["t"])


def test_losses_are_counted_exactly_for_each_process(lab: Lab) -> None:
    a, b, quiet = start_subject(lab), start_subject(lab), start_subject(lab)
    recording = Recording(lab, *named(a=a, b=b, quiet=quiet), *VALUE, "--ring-size", "4K")
    os.kill(recording.tracer.pid, signal.SIGSTOP)
    wait_for(lambda: state_of(recording.tracer.pid) == "T", "hlctrace to stop")
    before = time.time_ns()
    a.ask("count 1000")
    after = time.time_ns()
    b.ask("count 300")
    b.wait()
    quiet.wait()
    os.kill(recording.tracer.pid, signal.SIGCONT)
    a.ask("threads 3 count 5000")
    a.wait()
    events = recording.wait()
    for name, emitted in (("a", 16000), ("b", 300), ("quiet", 0)):
        lost = sum(event.get("lost", 0) for event in events if event["proc"] == name)
        assert (lost > 0) == (emitted > 0)
        assert len(values(events, "x", name)) + lost == emitted
        assert kinds(events, name)[-1] == "exit"
    assert before < min(int(doubt["from_ns"]) for doubt in recording.doubts("lost")) < after
    recording.check("a.x < 0").expect(INCONCLUSIVE)


def test_a_finding_is_printed_while_the_targets_are_silent(lab: Lab) -> None:
    a, b = start_subject(lab), start_subject(lab)
    tracer = lab.attach(*named(a=a, b=b), *VALUE, "-e", "count(x) >= 2", "--epsilon", "1ms", "--format", "json")
    a.ask("set 1")
    b.ask("set 1")
    tracer.await_line('"type":"violation"')
    assert tracer.stop(signal.SIGTERM).expect(VIOLATION).summary["violations"] == 1


def test_first_stops_the_run_and_still_finishes_the_file(lab: Lab) -> None:
    subject = start_subject(lab)
    recording = Recording(lab, *named(a=subject), *VALUE, "-e", "a.x == 3", "--epsilon", "0", "--first")
    subject.ask("count 5")
    recording.tracer.wait().expect(VIOLATION)
    assert kinds(dump(recording.path), "a")[-1] == "end"
    recording.check("a.x == 6").expect(CLEAN)


def test_events_are_printed_under_names_that_predicates_can_use(lab: Lab) -> None:
    program = lab.folder / "9 to-5"
    program.symlink_to(subject_program())
    twins = [lab.start(program, "tid") for _ in range(2)]
    single = start_subject(lab)
    for twin in twins:
        twin.read_line()
    tracer = lab.attach(*(f"--pid={each.pid}" for each in (*twins, single)), *VALUE, "--format", "json")
    twins[1].ask("set 4711")
    tracer.await_line("4711")
    names = {event["proc"] for event in tracer.stop().expect(CLEAN).lines()}
    assert names == {f"p9_to_5_{twins[0].pid}", f"p9_to_5_{twins[1].pid}", "capture_subject"}


def test_a_spec_need_not_apply_to_every_target(lab: Lab) -> None:
    subject, other = start_subject(lab), lab.start("cat")
    other.ask("ready")
    tracer = lab.attach(*named(a=subject, b=other), *VALUE, "--format", "json")
    other.ask("hello")
    outcome = tracer.stop().expect(CLEAN)
    assert "set_value" in outcome.stderr
    assert "recv" in kinds(outcome.lines(), "b")
    assert "there are no variables" in hlctrace("-p", other.pid, "--duration", "1ms").expect(CLEAN).stderr


def test_after_sigkill_the_target_runs_on_and_the_recording_opens(lab: Lab) -> None:
    subject = start_subject(lab)
    recording = Recording(lab, *named(a=subject), *VALUE, "--var", "r=retval@triple:return")
    subject.ask("count 100")
    wait_for(lambda: hlctrace("dump", recording.path).stdout.count('"x":') == 100, "the updates to reach the file")
    subject.ask("background times 1000000000 triple 1")
    assert recording.tracer.stop(signal.SIGKILL).status == -signal.SIGKILL
    subject.ask("count 100000")
    subject.wait().expect(0)
    recording.check("a.x < 0").expect(INCONCLUSIVE)
    assert recording.doubts("broken_off")


def test_hlctrace_works_inside_a_pid_namespace(lab: Lab) -> None:
    inside = start_subject(lab, prefix=["unshare", "--pid", "--fork", "--mount-proc"])
    init = int(run("pgrep", "--parent", inside.pid).stdout)
    tracer = lab.start("nsenter", "--target", init, "--pid", "--mount", HLCTRACE, "-p", "a=1", "-f", *VALUE,
                       "--no-messages", "--format", "json")
    tracer.await_line("hlctrace: attached")
    child = inside.ask("fork set 2")
    inside.ask("set 1")
    tracer.await_line('"x":1')
    inside.wait()
    events = tracer.wait().lines()
    assert (values(events, "x", "a"), values(events, "x", f"a_{child}")) == ([1], [2])


def test_recordings_rotate_and_are_read_as_one(lab: Lab) -> None:
    subject = start_subject(lab)
    recording = Recording(lab, *named(a=subject), *VALUE, "--rotate", "4K")
    bursts = 0
    while len(list(lab.folder.glob("run*"))) < 3:
        subject.ask("count 2000")
        bursts += 1
        assert bursts < 5000
        time.sleep(0.05)
    recording.tracer.stop().expect(CLEAN)
    assert values(dump(*lab.folder.glob("run*")), "x") == bursts * list(range(1, 2001))


@pytest.mark.parametrize("leap, status", [("Normal", CLEAN), ("Not synchronised", ERROR)])
def test_chronys_bound_is_recorded(lab: Lab, leap: str, status: int) -> None:
    chronyc = lab.folder / "chronyc"
    chronyc.write_text(f"#!/bin/sh\necho '0,ref,3,1.0,-0.001,0,0,0,0,0,0.004,0.0005,64.0,{leap}'\n")
    chronyc.chmod(0o755)
    subjects = [start_subject(lab), start_subject(lab)]
    recordings = [Recording(lab, "-p", subject.pid, *VALUE, "--host", f"host{number}", name=f"{number}.hlct",
                            prefix=["env", f"PATH={lab.folder}"]) for number, subject in enumerate(subjects)]
    for recording in recordings:
        recording.stop()
    traces = [recording.path for recording in recordings]
    outcome = hlctrace("check", *traces, "-e", "any(x)", "--epsilon", "auto").expect(status)
    assert "host0" in outcome.stderr
    assert ("3.5 ms" if status == CLEAN else "synchronised") in outcome.stderr
    live = lab.start(HLCTRACE, "-p", subjects[0].pid, *VALUE, "-e", "any(x)", "--epsilon", "auto", "--duration", "1ms",
                     env={"PATH": str(lab.folder)}).wait().expect(status)
    assert ("chose 14 ms" if status == CLEAN else "synchronised") in live.stderr


def test_a_reader_that_stalls_costs_only_events_that_are_counted(lab: Lab) -> None:
    subject = start_subject(lab)
    pipe = lab.folder / "pipe"
    os.mkfifo(pipe)
    tracer = lab.start("sh", "-c", 'exec "$@" > pipe', "sh", HLCTRACE, *named(a=subject), *VALUE, "--no-messages",
                       "--ring-size", "16K", "--format", "json")
    with pipe.open() as reader:
        tracer.await_line("hlctrace: attached")
        subject.ask("count 15000")
        subject.wait()
        events = [json.loads(line) for line in reader]
    tracer.wait().expect(CLEAN)
    updates = values(events, "x")
    assert updates == sorted(updates) and len(updates) < 15000
    assert len(updates) + sum(event.get("lost", 0) for event in events) == 15000
