"""Refusals name the cause and the way out, and doctor says what works."""

import os
import shutil
from pathlib import Path

import pytest

from capture_lab import VALUE, Recording, named, start_subject, state_of
from harness import CLEAN, ERROR, HLCTRACE, Lab, Word, hlctrace, run, wait_for

WITHOUT_PRIVILEGES = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []


def with_tmpfs_on(folder: Word) -> list[Word]:
    """A prefix for a command that is to see a tiny empty disk there."""
    return ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs -o size=4k none "$0" && exec "$@"', folder]


def refusal(*words: Word) -> str:
    outcome = run(*words).expect(ERROR)
    assert "libbpf" not in outcome.stderr and "hlctrace: attached" not in outcome.stderr
    return outcome.stderr


@pytest.mark.parametrize("words, cause", [
    (["--duration", "1s"], "name a process with -p PID"),
    (["-p", "4194305"], "no such process: pid 4194305"),
    (["-p", "a=1,2"], "is not [NAME=]PID"),
    (["-p", "4194305", "77"], "put -p before each pid"),
    (["-p", "4194305", "--init", "x"], "is not [PROC.]VAR=N"),
    (["-p", "4194305", "--init", "x=1.5"], "not a 64-bit integer"),
    (["-p", "4194305", "--var", "x=1"], "x=1"),
    (["-p", "4194305", "--ring-size", "5M"], "power of two"),
    (["-p", "4194305", "--rotate", "1M"], "add -o FILE"),
    (["-p", "4194305", "-e", "true"], "--epsilon"),
    (["-p", "4194305", "-e", "true", "--epsilon", "0", "-o", "-"], "both write to standard output"),
    (["-p", "4194305", "--no-messages", "--wire-hlc"], "--no-messages turns them off"),
])
def test_a_bad_line_is_refused_before_anything_starts(words: list[str], cause: str) -> None:
    assert cause in refusal(HLCTRACE, *words)


def test_a_thread_id_and_missing_privileges_are_named(lab: Lab) -> None:
    subject = start_subject(lab)
    assert f"is a thread of pid {subject.pid}" in refusal(HLCTRACE, "-p", subject.ask("worker tid"))
    assert "run as root" in refusal(*WITHOUT_PRIVILEGES, HLCTRACE, "-p", subject.pid)


@pytest.mark.privileged
def test_what_the_host_lacks_is_named(lab: Lab) -> None:
    subject = start_subject(lab)
    assert "CONFIG_DEBUG_INFO_BTF" in refusal(*with_tmpfs_on("/sys/kernel/btf"), HLCTRACE, "-p", subject.pid)
    assert "--mount-proc" in refusal("unshare", "--pid", "--fork", HLCTRACE, "-p", subject.pid)
    subject.tell("exit 0")
    wait_for(lambda: state_of(subject.pid) == "Z", "the subject to exit")
    assert "has exited" in refusal(HLCTRACE, "-p", subject.pid)


@pytest.mark.privileged
@pytest.mark.parametrize("words, cause", [
    (["--var", "y=1@set_valeu"], "did you mean 'set_value'"),
    (["--init", "b.x=1"], "there is no process 'b'; did you mean 'a'"),
    (["--init", "a.xx=1"], "no probe sets the variable 'xx'; did you mean 'x'"),
    (["-e", "a.y == 1", "--epsilon", "0"], "'y'"),
])
def test_a_failed_attach_makes_no_file_and_spares_an_old_one(lab: Lab, words: list[str], cause: str) -> None:
    line: list[Word] = [HLCTRACE, *named(a=start_subject(lab)), *VALUE, "--no-messages", *words, "--force", "-o"]
    old = lab.folder / "old.hlct"
    old.write_text("precious")
    assert cause in refusal(*line, old)
    assert cause in refusal(*line, lab.folder / "new.hlct")
    assert [(path, path.read_text()) for path in lab.folder.iterdir()] == [(old, "precious")]


@pytest.mark.privileged
def test_a_file_is_private_and_is_replaced_only_by_force(lab: Lab) -> None:
    target = named(a=start_subject(lab))
    old = lab.folder / "run.hlct"
    old.write_text("precious")
    assert "--force" in refusal(HLCTRACE, *target, "--no-messages", "-o", old)
    assert old.read_text() == "precious"
    assert len(Recording(lab, *target, "--force").stop()) == 2
    assert old.stat().st_mode & 0o777 == 0o600


@pytest.mark.privileged
def test_a_full_disk_ends_the_run_with_its_cause(lab: Lab) -> None:
    subject = start_subject(lab)
    subject.ask("background climb")
    outcome = run(*with_tmpfs_on(lab.folder), HLCTRACE, "-p", subject.pid, *VALUE, "--no-messages",
                  "-o", lab.folder / "run.hlct")
    assert "No space left" in outcome.expect(ERROR).stderr
    subject.wait().expect(0)


def results(*prefix: Word, program: Path = HLCTRACE, status: int) -> dict[str, str]:
    outcome = run(*prefix, program, "doctor", "--format", "json").expect(status)
    return {row["name"]: row["result"] for row in outcome.lines("check")}


@pytest.mark.privileged
def test_doctor_tries_each_feature_also_when_stripped(lab: Lab) -> None:
    stripped = Path(shutil.copy(HLCTRACE, lab.folder))
    run("strip", stripped).expect(0)
    found = results(program=stripped, status=CLEAN)
    assert {found[name] for name in found.keys() - {"watchpoints", "clock"}} == {"ok"}
    assert {"uprobes", "returns", "messages", "forks", "ptrace"} <= found.keys()
    found = results(*with_tmpfs_on("/sys/kernel/btf"), status=ERROR)
    assert (found["privileges"], found["btf"], found["uprobes"]) == ("ok", "missing", "untried")


@pytest.mark.privileged
def test_doctor_says_what_to_do_without_privileges() -> None:
    """It still asks the time daemons, and hiding the machine's takes root."""
    outcome = run(*WITHOUT_PRIVILEGES, HLCTRACE, "doctor").expect(ERROR)
    assert outcome.stdout.startswith("missing  privileges") and "sudo" in outcome.stdout
    assert "takes no operand" in hlctrace("doctor", "now").expect(ERROR).stderr
