"""A library that is loaded later, or again, is probed from then on, and any gap is a doubt."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import pytest

from capture_lab import AS_OLD_KERNEL, Recording, named, start_shifter
from harness import CLEAN, INCONCLUSIVE, Child, Lab, compile_program, run, values, wait_for

pytestmark = pytest.mark.privileged
VALUE = ["--var", "x=(i64)arg0@set_value"]
GAP = "ran without probes until they were placed"


def plugin(marked: bool = False) -> Path:
    return compile_program("capture_plugin.c", flags=["-shared", "-fPIC", *(["-DMARKED"] if marked else [])],
                           name="libmarked.so" if marked else "libplain.so")


def start_with_plugin(lab: Lab) -> Child:
    shifter = start_shifter(lab)
    shifter.ask(f"load {plugin()}")
    return shifter


@pytest.mark.parametrize("prefix", [[], AS_OLD_KERNEL], ids=["links", "perf"])
def test_marks_are_probed_from_the_loading_on_and_the_old_probes_miss_nothing(lab: Lab, prefix: Sequence[str]) -> None:
    shifter = start_shifter(lab)
    recording = Recording(lab, *named(a=shifter), *VALUE, prefix=prefix)
    shifter.ask(f"load {plugin(marked=True)}")
    sent: list[int] = []

    def set_until_placed() -> bool:
        sent.append(len(sent))
        shifter.ask(f"set {sent[-1]}")
        return GAP in "".join(recording.tracer.stderr)

    wait_for(set_until_placed, "the new probes")
    shifter.ask("call 7")
    events = recording.stop()
    assert values(events, "mark") == [7]
    assert values(events, "x") == sent
    [doubt] = recording.doubts("blind")
    assert doubt["from_ns"] < doubt["to_ns"] < events[-2]["t"]


def test_a_library_with_nothing_to_probe_is_no_doubt(lab: Lab) -> None:
    shifter = start_shifter(lab)
    recording = Recording(lab, *named(a=shifter), *VALUE)
    for command in (f"load {plugin()}", "call 1", "unload", f"load {plugin()}"):
        shifter.ask(command)
    recording.stop()
    recording.check("a.x == 1").expect(CLEAN)


@pytest.mark.parametrize("ending", ["unload", "exit"])
def test_a_library_that_is_gone_at_once_is_a_doubt(lab: Lab, ending: str) -> None:
    shifter = start_shifter(lab)
    recording = Recording(lab, *named(a=shifter), *VALUE)
    with recording.paused():
        shifter.ask(f"load {plugin(marked=True)}")
        shifter.ask("call 1")
        if ending == "unload":
            shifter.ask("unload")
        else:
            shifter.wait()
    recording.tracer.await_line("a loaded libmarked.so, and " + ("unloaded it" if ending == "unload" else "exited"))
    shifter.wait()
    recording.wait()
    recording.check("a.x == 1").expect(INCONCLUSIVE)


def test_a_library_that_is_deleted_once_loaded_is_probed(lab: Lab) -> None:
    shifter = start_shifter(lab)
    recording = Recording(lab, *named(a=shifter), *VALUE)
    copy = Path(shutil.copy(plugin(marked=True), lab.folder))
    with recording.paused():
        shifter.ask(f"load {copy}")
        copy.unlink()
    recording.tracer.await_line(GAP)
    shifter.ask("call 7")
    assert values(recording.stop(), "mark") == [7]


def test_a_library_that_is_unloaded_and_deleted_unseen_is_a_doubt(lab: Lab) -> None:
    shifter = start_shifter(lab)
    recording = Recording(lab, *named(a=shifter), *VALUE)
    copy = Path(shutil.copy(plugin(marked=True), lab.folder))
    with recording.paused():
        shifter.ask(f"load {copy}")
        shifter.ask("unload")
        copy.unlink()
    recording.stop()
    [doubt] = recording.doubts("blind")
    assert f"a loaded {copy}, which was gone before it could be searched" in doubt["text"]


def test_a_spec_can_wait_for_a_library_that_it_names_by_its_path(lab: Lab) -> None:
    shifter = start_shifter(lab)
    recording = Recording(lab, *named(a=shifter), "--var", f"level=plugin_level@{plugin()}:plugin_set:return")
    shifter.ask(f"load {plugin()}")
    recording.tracer.await_line(GAP)
    shifter.ask("call 7")
    assert values(recording.stop(), "level") == [3, 7]


def test_a_library_that_comes_straight_back_has_no_gap(lab: Lab) -> None:
    shifter = start_with_plugin(lab)
    recording = Recording(lab, *named(a=shifter), "--var", "x=value@plugin_set")
    with recording.paused():
        for command in ("call 1", "evict", f"load {plugin()}", "call 2"):
            shifter.ask(command)
    assert values(recording.stop(), "x") == [1, 2]
    recording.check("a.x == 3").expect(CLEAN)


@pytest.mark.parametrize("leaving", ["unload", "evict"])
def test_a_global_is_read_anew_and_never_where_it_used_to_be(lab: Lab, leaving: str) -> None:
    shifter = start_with_plugin(lab)
    recording = Recording(lab, *named(a=shifter), "--var", "level=plugin_level@plugin_set:return")
    with recording.paused():
        for command in ("call 1", leaving, f"load {plugin()}", "call 2"):
            shifter.ask(command)
    recording.tracer.await_line(GAP)
    shifter.ask("call 4")
    seen = values(recording.stop(), "level")
    assert seen[0] == 1 and set(seen[1:-1]) == {2} and seen[-1] == 4


def test_a_semaphore_is_raised_in_a_library_that_comes_back(lab: Lab) -> None:
    shifter = start_with_plugin(lab)
    recording = Recording(lab, *named(a=shifter), "--var", "x=arg0@usdt:plugin:set")
    with recording.paused():
        for command in ("call 1", "evict", f"load {plugin()}", "call 2"):
            shifter.ask(command)
    assert values(recording.stop(), "x") == [1, 2]


def test_a_semaphore_that_the_kernel_misses_in_a_library_that_comes_back_is_a_doubt(lab: Lab) -> None:
    library = compile_program("capture_plugin.c", flags=["-shared", "-fPIC", "-fuse-ld=lld"], name="liblld.so")
    shifter = start_shifter(lab)
    shifter.ask(f"load {library}")
    recording = Recording(lab, *named(a=shifter), "--var", "x=arg0@usdt:plugin:set")
    with recording.paused():
        for command in ("call 1", "unload", f"load {library}", "call 2"):
            shifter.ask(command)
    recording.tracer.await_line(GAP)
    shifter.ask("call 3")
    assert values(recording.stop(), "x") in ([1, 3], [1, 2, 3])
    recording.check("a.x == 4").expect(INCONCLUSIVE)


def test_the_probes_of_an_unloaded_library_are_taken_away_before_it_is_rebuilt(lab: Lab) -> None:
    shifter = start_shifter(lab)
    copy = Path(shutil.copy(plugin(), lab.folder))
    shifter.ask(f"load {copy}")
    recording = Recording(lab, *named(a=shifter), "--var", "x=value@plugin_set")
    shifter.ask("unload")
    wait_for(lambda: copy.name not in run("ls", "-l", f"/proc/{recording.tracer.pid}/fd").stdout, "the probes to go")
    shutil.copyfile(plugin(marked=True), copy)
    shifter.ask(f"load {copy}")
    recording.tracer.await_line(GAP)
    shifter.ask("call 7")
    events = recording.stop()
    assert values(events, "x") == values(events, "mark") == [7]


def test_a_child_born_in_the_gap_shares_the_doubt_and_gets_the_probes(lab: Lab) -> None:
    shifter = start_shifter(lab)
    recording = Recording(lab, *named(a=shifter), *VALUE, "-f")
    with recording.paused():
        shifter.ask(f"load {plugin(marked=True)}")
        child = f"a_{shifter.ask('fork')}"
    recording.tracer.await_line(f"{child} was born while a lacked a probe")
    shifter.ask("call 7")
    shifter.ask("exit")
    shifter.ask("call 8")
    events = recording.stop()
    assert (values(events, "mark", child), values(events, "mark", "a")) == ([7], [8])


def test_what_a_child_loads_is_its_own(lab: Lab) -> None:
    shifter = start_shifter(lab)
    recording = Recording(lab, *named(a=shifter), *VALUE, "-f")
    child = f"a_{shifter.ask('fork')}"
    shifter.ask(f"load {plugin(marked=True)}")
    recording.tracer.await_line(GAP)
    for command in ("call 7", "exit", "set 1"):
        shifter.ask(command)
    shifter.wait()
    events = recording.wait()
    assert (values(events, "mark", child), values(events, "x", "a")) == ([7], [1])
    assert [doubt["text"].split()[0] for doubt in recording.doubts("blind")] == [child]


@pytest.mark.parametrize("flags", [[], ["--per-thread"]])
def test_a_daemon_that_loads_a_library_and_forks_away_is_probed(lab: Lab, flags: list[str]) -> None:
    shifter = start_shifter(lab)
    recording = Recording(lab, *named(a=shifter), *VALUE, "-f", *flags)
    with recording.paused():
        shifter.ask(f"load {plugin(marked=True)}")
        shifter.ask("daemon")
        daemon = f"a_{shifter.ask('daemon')}"
    recording.tracer.await_line(f"{daemon} loaded its parent's libraries, which {GAP}")
    shifter.ask("call 7")
    shifter.wait()
    assert values(recording.wait(), "mark", daemon) == [7]
