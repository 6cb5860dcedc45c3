"""`hlctrace demo`, with probes and without the right to load them."""

import os

import pytest

from harness import CLEAN, HLCTRACE, Lab, Outcome, Word, run


def assert_tells_both_stories(lab: Lab, *prefix: Word) -> Outcome:
    outcome = run(*prefix, HLCTRACE, "demo", env={"TMPDIR": str(lab.folder)}).expect(CLEAN)
    slots, token = outcome.stdout.split("2. A token")
    assert "latent" in slots and "clean" not in slots
    assert "clean" in token and "any skew" in token
    assert not list(lab.folder.iterdir())
    return outcome


@pytest.mark.privileged
def test_the_demo_attaches_to_real_processes(lab: Lab) -> None:
    outcome = assert_tells_both_stories(lab)
    assert outcome.stderr.count("hlctrace: attached") == 2 and "simulated" not in outcome.stdout


def test_without_privileges_it_says_why_and_simulates(lab: Lab) -> None:
    prefix: list[Word] = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []
    outcome = assert_tells_both_stories(lab, *prefix)
    assert "simulated" in outcome.stdout and "sudo" in outcome.stderr
