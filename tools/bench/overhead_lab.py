"""What the overhead benchmark and the soak share: the load, and counting what was recorded of it."""

from __future__ import annotations

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

from harness import HLCTRACE, Lab

TOOLS = HLCTRACE.parent / "tools/bench"
UPDATE = "term=arg1@node_set_term"


class Load:
    """tools/bench/overhead_load.c. Each runs a copy of its own, since the kernel keeps uprobes by file."""

    def __init__(self, lab: Lab, name: str) -> None:
        self.program = shutil.copy(TOOLS / "overhead_load", lab.folder / name)
        self.child = lab.start(self.program)
        self.pid = self.child.pid
        self.run("getppid 1")

    def result(self) -> tuple[int, int]:
        """The number of operations, and their CPU time in nanoseconds."""
        count, cpu_ns = self.child.read_line().split()
        return int(count), int(cpu_ns)

    def run(self, command: str) -> tuple[int, int]:
        self.child.tell(command)
        return self.result()


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def totals(stderr: str) -> tuple[int, int]:
    """The events and the losses in the last words of a run with no predicate."""
    found = re.search(r"([\d,]+) events?, .* ([\d,]+) lost", stderr)
    assert found, stderr
    return int(found[1].replace(",", "")), int(found[2].replace(",", ""))


def count_updates(*traces: Path, ignoring: str = "") -> tuple[int, int]:
    """Reads the recordings back: the events that the probe made, and the losses of all processes but one."""
    program = '/"node_set_term"/ { made++ } /"lost":/ { print } END { print made + 0 }'
    with subprocess.Popen([HLCTRACE, "dump", *traces], stdout=subprocess.PIPE) as dump:
        *losses, made = subprocess.check_output(["awk", program], stdin=dump.stdout).splitlines()
    assert dump.returncode == 0
    return int(made), sum(event["lost"] for event in map(json.loads, losses) if event["proc"] != ignoring)
