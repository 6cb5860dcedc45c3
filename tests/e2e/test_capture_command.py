"""-- COMMAND: starting a program with the probes already live."""

import signal
import subprocess
import time

import pytest

from capture_lab import VALUE, Recording, kinds, subject_program
from harness import CLEAN, ERROR, HLCTRACE, PATIENCE, Lab, compile_program, hlctrace, run, values

pytestmark = pytest.mark.privileged


@pytest.mark.parametrize("linking", ["-pie", "-static"])
def test_nothing_is_missed_from_the_entry_point_on(lab: Lab, linking: str) -> None:
    program = compile_program("capture_subject.c", flags=[linking], name=f"capture_subject{linking}")
    recording = Recording(lab, *VALUE, "--var", "code=(i32)arg0@exit", "--var", "began=1@main", "--name", "a",
                          "--", program, "set 1", "exit 3")
    events = recording.wait()
    assert [event.get("set") for event in events[1:-1]] == [{"began": 1}, {"x": 1}, {"code": 3}]
    assert kinds(events, "a")[::4] == ["start", "exit"]
    assert "exited with status 3" in "".join(recording.tracer.stderr)


def test_the_command_inherits_nothing_of_ours(lab: Lab) -> None:
    for look in (["grep", "-E", "^(Sig(Blk|Ign|Cgt)|TracerPid|ShdPnd)", "/proc/self/status"],
                 ["ls", "/proc/self/fd"], ["cat", "/proc/self/limits"]):
        limited = ["prlimit", "--nofile=100:"]
        traced = run(*limited, HLCTRACE, "--force", "-o", lab.folder / "run.hlct", "--", *look).expect(CLEAN)
        assert traced.stdout == run(*limited, *look).expect(0).stdout


def test_the_commands_output_stays_out_of_a_recording_on_stdout() -> None:
    done = subprocess.run([HLCTRACE, "-o", "-", *VALUE, "--", subject_program(), "count 3"], capture_output=True,
                          stdin=subprocess.DEVNULL, timeout=PATIENCE, check=True)
    assert any(line.isdigit() for line in done.stderr.splitlines())
    assert values(hlctrace("dump", "-", stdin=done.stdout).expect(CLEAN).lines(), "x") == [1, 2, 3]
    hlctrace("check", "-", "-e", "any(x > 3)", "--epsilon", "0", stdin=done.stdout).expect(CLEAN)


def test_the_command_survives_a_kill_while_its_libraries_load(lab: Lab) -> None:
    library = compile_program("capture_library.c", flags=["-shared", "-fPIC"])
    tracer = lab.start(HLCTRACE, *VALUE, "--", subject_program(), "count 9", env={"LD_PRELOAD": str(library)})
    tracer.await_line("loading")
    tracer.process.kill()
    tracer.process.wait()
    tracer.tell("")
    assert len([line for line in tracer.wait().stdout.split() if line.isdigit()]) == 2


def test_the_command_survives_a_kill_at_any_moment_of_the_attach(lab: Lab) -> None:
    library = compile_program("capture_library.c", flags=["-shared", "-fPIC"])
    for delay in (0, 0.001, 0.01, 0.05, 0.2):
        tracer = lab.start(HLCTRACE, "--no-messages", "-o", f"{delay}.hlct", *VALUE, "--", subject_program(),
                           "count 9", env={"LD_PRELOAD": str(library)})
        assert tracer.read_line() == "loading"
        tracer.tell("")
        time.sleep(delay)
        assert len(tracer.stop(signal.SIGKILL).stdout.split()) == 3


def test_a_command_is_left_running_when_the_time_is_up(lab: Lab) -> None:
    recording = Recording(lab, *VALUE, "--duration", "10ms", "--", subject_program())
    assert recording.tracer.process.wait(PATIENCE) == CLEAN
    assert recording.tracer.ask("set 1") in recording.tracer.await_line("is left running")


def test_a_command_does_not_run_if_the_attach_fails(lab: Lab) -> None:
    made = lab.folder / "made"
    assert "no_such_function" in hlctrace("--var", "x=1@no_such_function", "--", "touch", made).expect(ERROR).stderr
    assert not made.exists()
    assert "cannot run './nothing': No such file" in hlctrace("--", "./nothing").expect(ERROR).stderr


@pytest.mark.parametrize("script, flags, warns", [
    ("mkfifo gate; (cat gate &) >/dev/null 2>&1", [], True),
    ("mkfifo gate; (cat gate &) >/dev/null 2>&1", ["--per-thread"], True),
    ("(/bin/true); /bin/true; :", [], False),
    ("/bin/true & :", ["-f"], False),
])
def test_a_command_that_leaves_a_child_behind_gets_a_warning(lab: Lab, script: str, flags: list[str],
                                                             warns: bool) -> None:
    recording = Recording(lab, *flags, "--", "sh", "-c", script)
    if warns:
        recording.tracer.await_line("sh exited and left a child behind")
        (lab.folder / "gate").write_text("")
    recording.wait()
    assert ("left a child behind" in recording.check("false").stderr) == warns
