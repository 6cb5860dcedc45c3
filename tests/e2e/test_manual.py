"""The README's example and the tutorial run as they are printed, and the manual's links lead somewhere."""

import os
import re
import signal
from pathlib import Path

import pytest

from harness import CLEAN, HLCTRACE, ROOT, VIOLATION, Lab, run, wait_for

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page: Path, language: str) -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.privileged
@pytest.mark.parametrize("verdict, status", [("clean", CLEAN), ("violation", VIOLATION)])
def test_the_readmes_example_gives_the_verdicts_that_it_promises(lab: Lab, verdict: str, status: int) -> None:
    script = blocks(PAGES[0], "sh")[1].replace("sudo build/hlctrace", f"{HLCTRACE}")
    (action,) = re.findall(rf"^\| `(.*?)` \| \*\*{verdict}", PAGES[0].read_text(), re.MULTILINE)
    shell = lab.start("bash", "-c", f"trap : INT\n{script}status=$?; kill $A $B; wait; exit $status",
                      env={"TMPDIR": str(lab.folder)})
    shell.await_line("hlctrace: attached")
    wait_for(lambda: "state=online" in run("redis-cli", "-p", 7001, "info").stdout, "the replica")
    assert run(*action.split()).stdout.strip() == "OK"
    wait_for(lambda: "role:master" in run("redis-cli", "-p", 7002, "info").stdout, "the promotion")
    (tracer,) = run("pgrep", "--parent", shell.pid, "--exact", "hlctrace").stdout.split()
    os.kill(int(tracer), signal.SIGINT)
    assert f"verdict: {verdict}" in shell.wait().expect(status).stdout


@pytest.mark.privileged
def test_the_tutorial_goes_from_attach_to_fix(lab: Lab) -> None:
    lines = "".join(blocks(ROOT / "docs/tutorial.md", "console")).splitlines()
    commands = [line[2:].replace("/tmp", str(lab.folder)).removeprefix("sudo ") for line in lines if line[:2] == "$ "]
    outcome = lab.start("bash", "-c", "\n".join([f"cd {ROOT}/docs", *commands]),
                        env={"PATH": f"{HLCTRACE.parent}:{os.environ['PATH']}"}).wait()
    assert "error" not in outcome.stderr
    promised = [re.split(r"\d", line)[0] for line in lines
                if re.match("function|global|violation|verdict|margin", line)]
    assert len(promised) == 6
    rest = outcome.stdout
    for beginning in promised:
        assert f"\n{beginning}" in f"\n{rest}", outcome.stdout
        rest = rest[rest.index(beginning) + len(beginning):]
    assert (lab.folder / "lease.html").stat().st_size > 0


def anchors(page: Path) -> list[str]:
    return [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
            for title in re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)]


def test_every_link_has_a_target_and_the_readme_lists_every_page() -> None:
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists() and (not anchor or anchor in anchors(target)), f"{page.name}: {path}#{anchor}"
        assert page == PAGES[0] or f"(docs/{page.name})" in PAGES[0].read_text()
