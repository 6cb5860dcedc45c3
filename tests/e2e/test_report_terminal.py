"""Results as a terminal shows them."""

import fcntl
import os
import pty
import re
import struct
import subprocess
import termios
import unicodedata

import pytest

from harness import HLCTRACE, PATIENCE, VIOLATION, Json, Lab, hlctrace
from stories import EPOCH, HOSTILE, TWO, message, turns

COLOUR = re.compile("\x1b\\[[0-9;]*m")


def on_terminal(lab: Lab, events: list[Json], columns: int = 80, **env: str) -> str:
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, columns, 0, 0))
    with subprocess.Popen([HLCTRACE, "check", lab.trace(events), "-e", TWO, "--epsilon", "6ns"], stdout=theirs,
                          env={"TERM": "xterm", "LANG": "C.UTF-8", **env}) as child:
        os.close(theirs)
        shown = b""
        try:
            while more := os.read(ours, 4096):
                shown += more
        except OSError:  # Linux's way of saying that the other side has closed.
            pass
        os.close(ours)
        assert child.wait(PATIENCE) == VIOLATION
    return shown.decode().replace("\r\n", "\n")


def width(line: str) -> int:
    return sum(2 if unicodedata.east_asian_width(letter) == "W" else 1 for letter in line)


def test_a_terminal_gets_colour_and_a_diagram_and_a_pipe_neither(lab: Lab) -> None:
    shown = on_terminal(lab, turns(5))
    assert COLOUR.search(shown)
    assert re.search("p1  ─+━+●━*─+\n  p2  ─+●━+─+\n +└─+┘ 6 ns\n", COLOUR.sub("", shown))
    assert on_terminal(lab, turns(5), NO_COLOR="1") == on_terminal(lab, turns(5), TERM="dumb") == COLOUR.sub("", shown)
    piped = hlctrace("check", lab.trace(turns(5)), "-e", TWO, "--epsilon", "6ns").expect(VIOLATION).stdout
    assert piped.isascii() and "\x1b" not in piped and "===" not in piped


def test_a_locale_without_utf8_gets_ascii(lab: Lab) -> None:
    shown = on_terminal(lab, turns(5, "nœud"), LC_ALL="C", NO_COLOR="1")
    assert shown.isascii() and "n\\xc5\\x93ud" in shown and "=O" in shown


@pytest.mark.parametrize("columns", [40, 57, 80, 200])
def test_lines_fit_and_lanes_align_with_wide_names(lab: Lab, columns: int) -> None:
    events = turns(5, "東京", "osaka", at=EPOCH) + message("m", "osaka", EPOCH - 3, "東京", EPOCH + 2)
    lines = on_terminal(lab, events, columns, NO_COLOR="1").splitlines()
    assert max(map(width, lines)) <= columns
    first, second = (line for line in lines if re.search("[─━]●|●[─━]", line))
    assert width(first) == width(second)
    assert ("r1" in first, "s1" in second) == (True, True)


def test_names_cannot_steer_the_terminal(lab: Lab) -> None:
    shown = on_terminal(lab, turns(5, *HOSTILE) + message("m", HOSTILE[1], 40, HOSTILE[0], 44), NO_COLOR="1")
    assert "\\x1b]0;owned\\x07" in shown
    assert not re.search("[\x00-\x09\x0b-\x1f\u202e]", shown)


def test_json_has_every_process_and_a_line_for_each_counted_violation(lab: Lab) -> None:
    events = turns(5, *HOSTILE) + turns(-1, *HOSTILE, at=500) + [{"proc": "idle", "t": 9000, "send": "m"}]
    outcome = hlctrace("check", lab.trace(events), "-e", f"split: {TWO}", "--epsilon", "6ns", "--format", "json")
    found = outcome.expect(VIOLATION).lines("violation")
    assert [(each["name"], each["kind"], each["skew_ns"]) for each in found] == [
        ("split", "latent", 6), ("split", "observed", 0)]
    assert outcome.summary["violations"] == len(found)
    assert {name: (state["events"], state["values"]) for name, state in found[0]["snapshot"].items()} == {
        HOSTILE[0]: (1, {"v": 1}), HOSTILE[1]: (1, {"v": 1}), "idle": (0, {})}
