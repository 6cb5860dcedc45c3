"""A return that cannot be seen is a doubt, which says why."""

import pytest

from capture_lab import Recording, named
from harness import CLEAN, INCONCLUSIVE, Child, Lab, compile_program, values

pytestmark = pytest.mark.privileged


def start_waiter(lab: Lab) -> Child:
    waiter = lab.start(compile_program("capture_waiter.c"))
    waiter.ask("nothing")
    return waiter


@pytest.mark.parametrize("function", ["hand_over", "wait_first"])
def test_a_uretprobes_call_in_flight_is_a_doubt_until_it_is_over(lab: Lab, function: str) -> None:
    waiter = start_waiter(lab)
    assert waiter.ask(f"{function} 1") == "waiting"
    recording = Recording(lab, *named(a=waiter), "--var", f"x=retval@{function}:return")
    assert "takes a uretprobe" in "".join(recording.tracer.stderr)
    recording.tracer.await_line(f"may miss {function}:return")
    for line in ("go", f"{function} 2", "go"):
        waiter.ask(line)
    events = recording.stop()
    assert values(events, "x") == [2]
    recording.check("a.x == 1").expect(INCONCLUSIVE)
    assert max(doubt["to_ns"] for doubt in recording.doubts("blind")) > events[0]["t"]


def test_a_call_that_was_over_before_the_attach_is_no_doubt(lab: Lab) -> None:
    waiter = start_waiter(lab)
    for line in ("hand_over 1", "go"):
        waiter.ask(line)
    recording = Recording(lab, *named(a=waiter), "--var", "x=retval@hand_over:return")
    for line in ("hand_over 2", "go"):
        waiter.ask(line)
    assert values(recording.stop(), "x") == [2]
    recording.check("a.x == 1").expect(CLEAN)


@pytest.mark.parametrize("depth", [64, 70])
def test_uretprobes_past_the_kernels_depth_are_counted(lab: Lab, depth: int) -> None:
    waiter = start_waiter(lab)
    recording = Recording(lab, *named(a=waiter), "--var", "x=retval@descend:return")
    waiter.ask(f"descend {depth}")
    assert values(recording.stop(), "x") == list(range(depth - 63, depth + 1))
    recording.check("a.x == 100").expect(CLEAN if depth == 64 else INCONCLUSIVE)
    assert depth == 64 or "only 64 calls deep" in recording.doubts("blind")[0]["text"]


def test_an_argument_of_a_call_in_flight_is_not_called_a_failed_read(lab: Lab) -> None:
    waiter = start_waiter(lab)
    waiter.ask("hand_over 1")
    recording = Recording(lab, *named(a=waiter), "--var", "given=value@await_line:return",
                          "--var", "result=retval@await_line:return")
    waiter.ask("go")
    events = recording.stop()
    assert (values(events, "given"), values(events, "result")) == ([], [1])
    assert "in flight at the attach" in recording.doubts("blind")[0]["text"]
    assert not recording.doubts("read_failed") and "could not be read" not in "".join(recording.tracer.stderr)


def test_calls_that_are_pushed_out_of_the_table_are_counted(lab: Lab) -> None:
    depth = 17000
    waiter = start_waiter(lab)
    recording = Recording(lab, *named(a=waiter), "--var", "x=depth@nest:return")
    waiter.ask(f"nest {depth}")
    seen = values(recording.stop(), "x")
    assert seen == sorted(set(seen)) and seen[0] == 1 and seen[-1] <= depth
    assert "full table of open calls" in recording.doubts("blind")[0]["text"]
    assert f"a missed {depth - len(seen)} values" in "".join(recording.tracer.stderr)
    recording.check("a.x < 0").expect(INCONCLUSIVE)
