"""make install, and that the manual page and the completions say what the program says."""

import os
import pty
import re
import select
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pytest

from harness import HLCTRACE, PATIENCE, ROOT, hlctrace, run

Complete = Callable[[str], str]


def make(target: str, destination: Path) -> None:
    build = os.path.relpath(HLCTRACE.parent, ROOT)
    # The binary under test is installed as it is, whatever has been edited since.
    run("make", "-C", ROOT, f"BUILD={build}", f"--old-file={build}/hlctrace", target, "PREFIX=/opt/t",
        f"DESTDIR={destination}", env={"MAKEFLAGS": ""}).expect(0)


def files(folder: Path) -> list[str]:
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


@pytest.fixture(scope="module")
def prefix(tmp_path_factory: pytest.TempPathFactory) -> Path:
    destination = tmp_path_factory.mktemp("installed")
    make("install", destination)
    return destination / "opt/t"


@pytest.fixture(scope="module")
def options() -> dict[str, set[str]]:
    """The long options of each command; attaching is the command ""."""
    commands = re.findall(r"^  (\w+) ", hlctrace("--help").stdout.split("Other commands")[1], re.M)
    assert {"check", "report", "export"} <= set(commands)
    return {command: set(re.findall(r"^  (?:-., |    )(--[\w-]+)", hlctrace(*command.split(), "--help").stdout, re.M))
            for command in ["", *commands]}


def test_uninstall_removes_all_that_install_put(tmp_path: Path) -> None:
    destination = tmp_path / "with space"
    make("install", destination)
    assert files(destination / "opt/t") == [
        "bin/hlctrace", "include/hlctrace.h", "share/bash-completion/completions/hlctrace",
        "share/man/man1/hlctrace.1", "share/zsh/site-functions/_hlctrace"]
    run("gcc", "-fsyntax-only", f"-I{destination}/opt/t/include", "-xc", "-", stdin=b"#include <hlctrace.h>").expect(0)
    make("uninstall", destination)
    assert not files(destination)


def test_the_package_has_the_programs_version(prefix: Path) -> None:
    version = run("dpkg-parsechangelog", "-l", ROOT / "debian/changelog", "-S", "Version").expect(0).stdout
    assert run(prefix / "bin/hlctrace", "--version", cwd=Path("/")).expect(0).stdout == f"hlctrace {version}"


def test_the_manual_page_has_every_option_under_its_command(prefix: Path, options: dict[str, set[str]]) -> None:
    shown = run("groff", "-k", "-man", "-ww", "-Tascii", "-P-cbou", prefix / "share/man/man1/hlctrace.1").expect(0)
    assert not shown.stderr
    parts = re.split(r"^   hlctrace ?(\w*)\n", shown.stdout.split("\nPREDICATES")[0], flags=re.M)
    assert {command: {"--help", *re.findall(r"^ {7}(?:-., )?(--[\w-]+)", text, re.M)}
            for command, text in zip(parts[1::2], parts[2::2])} == options


@contextmanager
def shell(words: list[str], setup: str, folder: Path) -> Iterator[Complete]:
    """An interactive shell. Gives what it shows after a line, and a tab, have been typed."""
    ours, theirs = pty.openpty()

    def send(keys: str) -> str:
        os.write(ours, f"{keys}\x01\x0becho fin''ished\n".encode())
        shown = b""
        while not shown.endswith(b"finished\r\nready "):
            assert select.select([ours], [], [], PATIENCE)[0], shown
            shown += os.read(ours, 1 << 16)
        return shown.decode()

    with subprocess.Popen(["setsid", "--ctty", *words], stdin=theirs, stdout=theirs, stderr=theirs, cwd=folder,
                          env={"PATH": os.environ["PATH"], "TERM": "dumb", "HOME": str(folder)}) as child:
        try:
            # Until its line editor runs, the terminal itself would echo the keys.
            os.write(ours, f"stty -echoctl cols 200 rows 200; {setup}; PS1='rea''dy '\n".encode())
            shown = b""
            while not shown.endswith(b"ready "):
                assert select.select([ours], [], [], PATIENCE)[0], shown
                shown += os.read(ours, 1 << 16)
            yield lambda line: send(f"{line}\t")
        finally:
            child.kill()
            os.close(ours)
            os.close(theirs)


@pytest.mark.parametrize("name", ["bash", "zsh"])
def test_a_tab_completes(name: str, prefix: Path, options: dict[str, set[str]], tmp_path: Path) -> None:
    (tmp_path / "staging.hlct").touch()
    words, setup = {
        "bash": (["bash", "--norc"], f"XDG_DATA_DIRS={prefix}/share:/usr/share; bind 'set show-all-if-ambiguous on'; "
                                     ". /usr/share/bash-completion/bash_completion"),
        "zsh": (["zsh", "-f"], f"fpath=({prefix}/share/zsh/site-functions $fpath); autoload compinit; compinit -uD; "
                               "bindkey -e; unsetopt prompt_sp prompt_cr; unset zle_bracketed_paste"),
    }[name]
    with shell(words, setup, tmp_path) as complete:
        assert "report" in complete("hlctrace rep")
        assert "perfetto" in complete("hlctrace export --format pe")
        assert "shiviz" in complete("hlctrace export --format=sh")
        assert "slots" in complete("hlctrace sim sl")
        assert "auto" in complete("hlctrace check --epsilon a")
        assert "staging.hlct" in complete("hlctrace check sta")
        assert "staging.hlct" in complete("hlctrace -p 1 -o sta")
        assert "sha256sum" in complete("hlctrace -f -- sha256s")
        for command, wanted in options.items():
            offered = set(re.findall(r"--[a-z][\w-]*", complete(f"hlctrace {command} --")))
            assert wanted <= offered, command
