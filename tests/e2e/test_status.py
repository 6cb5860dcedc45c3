"""What a run says about itself: the progress bar, the live status line, and the totals of a plain recording."""

import shlex

import pytest

from harness import CLEAN, HLCTRACE, Child, Lab, Word, hlctrace, wait_for


def on_terminal(lab: Lab, *words: Word) -> Child:
    """The terminal's output goes to the file `screen`, since a line that is drawn over has no newline."""
    command = shlex.join(str(word) for word in (HLCTRACE, *words))
    return lab.start("script", "--quiet", "--flush", "--command", f"exec {command}", "screen", env={"TERM": "xterm"})


def await_screen(lab: Lab, part: str) -> None:
    screen = lab.folder / "screen"
    wait_for(lambda: screen.exists() and part in screen.read_text(errors="replace"), f"{part!r} on the terminal")


def test_a_long_check_draws_a_progress_bar(lab: Lab) -> None:
    hlctrace("sim", "slots", "--duration", "60s", "-o", lab.folder / "long.hlct").expect(CLEAN)
    on_terminal(lab, "check", "long.hlct", "-e", "all(v)", "--epsilon", "10ms", "--engine", "paper", "--jobs", 1)
    await_screen(lab, "---] ")


@pytest.mark.privileged
def test_a_live_run_shows_events_losses_and_lag(lab: Lab) -> None:
    on_terminal(lab, "-p", lab.start("cat").pid)
    await_screen(lab, "0 messages, 0 lost, lag ")


@pytest.mark.privileged
def test_a_plain_recording_ends_with_its_totals_and_untraced_peers(lab: Lab) -> None:
    cat = lab.start("cat")
    cat.ask("ready")
    tracer = lab.attach("-p", f"a={cat.pid}", "-o", "run.hlct", "--format", "json")
    cat.ask("hello")
    outcome = tracer.stop().expect(CLEAN)
    assert "verdict" not in outcome.summary and (outcome.summary["unmatched"], outcome.summary["lost"]) == (1, 0)
    assert "untraced peer of a: pipe" in outcome.stderr and "\x1b" not in outcome.stderr
