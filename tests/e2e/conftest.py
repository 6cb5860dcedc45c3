"""Moves each test file into a network namespace of its own, hides the machine's time daemons, and makes a skip fail
in CI."""

import ctypes
import os
import subprocess
from collections.abc import Iterator

import pytest

from harness import Lab

CLONE_NEWNS = 0x00020000
CLONE_NEWNET = 0x40000000
unprivileged_because = ""


def enter_new_network() -> str:
    """Returns why it could not, or nothing."""
    if os.geteuid() != 0:
        return "needs root to load probes and make namespaces: run sudo make test"
    if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWNET) != 0:
        return f"cannot make a network namespace: {os.strerror(ctypes.get_errno())}"
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    return ""


def hide_time_daemons() -> str:
    """Every recorder asks them, and a network namespace does not hide a Unix socket."""
    if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWNS) != 0:
        return f"cannot make a mount namespace: {os.strerror(ctypes.get_errno())}"
    subprocess.run(["mount", "--make-rslave", "/"], check=True)
    for path in filter(os.path.exists, ("/run/chrony", "/run/dbus", "/run/ptp4l")):
        cover = ["-t", "tmpfs", "none"] if os.path.isdir(path) else ["--bind", "/dev/null"]
        subprocess.run(["mount", *cover, path], check=True)
    return ""


def pytest_configure() -> None:
    global unprivileged_because
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    unprivileged_because = enter_new_network() or hide_time_daemons()


@pytest.fixture(scope="module", autouse=True)
def own_network() -> None:
    """A closed connection keeps its port for a minute, which must not be in the next file's way."""
    assert unprivileged_because or not enter_new_network()


def pytest_runtest_setup(item: pytest.Item) -> None:
    if unprivileged_because and item.get_closest_marker("privileged"):
        pytest.skip(unprivileged_because)


def pytest_sessionfinish(session: pytest.Session) -> None:
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CI") and reporter.stats.get("skipped"):
        reporter.write_line("\na skipped test is a failure in CI")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture
def lab(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Lab]:
    with Lab(tmp_path_factory.mktemp("lab")) as made:
        yield made
