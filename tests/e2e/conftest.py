"""Moves each test file into a network namespace of its own, hides the machine's time daemons, and makes a skip fail
in CI."""

import os
import signal
from collections.abc import Iterator

import pytest

from harness import Lab
from isolation import enter_new_network, isolate

unprivileged_because = ""


def pytest_configure() -> None:
    global unprivileged_because
    unprivileged_because = isolate()
    # A shell's background job ignores SIGINT, and so would every program that a test stops with it.
    signal.signal(signal.SIGINT, signal.default_int_handler)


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
