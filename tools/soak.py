"""soak.py SECONDS: records and checks a busy workload, and fails on a leak or if an update is unaccounted for."""

import os
import re
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from harness import CLEAN, INCONCLUSIVE, Lab
from overhead_lab import UPDATE, Load, count_updates

SAMPLES = 60
# A live check remembers each child that was forked, and the allocator moves by a few pages.
GROWTH_ALLOWED_KIB = 4096


def memory_kib(pid: int) -> int:
    """The ring is left out: it is shared with the kernel, and of a fixed size."""
    found = re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    assert found, "hlctrace has ended"
    return int(found[1])


def soak(lab: Lab, seconds: int) -> list[str]:
    # Messages have a process of their own, so that every loss of the other is an update.
    load, talker = Load(lab, "load"), Load(lab, "talker")
    tracer = lab.attach("-p", f"load={load.pid}", "-p", f"talker={talker.pid}", "-f", "--var", UPDATE,
                        "-o", "soak.hlct", "--rotate", "16M",
                        "-e", "count(term < 0) >= 2", "--epsilon", "10ms", "--format", "json")
    load.child.tell(f"churn {seconds}")
    talker.child.tell(f"talk {seconds}")
    memory, descriptors = [], []
    for sample in range(1, SAMPLES + 1):
        time.sleep(seconds / SAMPLES)
        memory.append(memory_kib(tracer.pid))
        descriptors.append(len(os.listdir(f"/proc/{tracer.pid}/fd")))
        if sample % (SAMPLES // 10) == 0:
            print(f"{seconds * sample // SAMPLES:5} s {memory[-1]:8,} KiB {descriptors[-1]:4} descriptors", flush=True)
    emitted, _ = load.result()
    talker.result()
    outcome = tracer.stop()
    outcome.expect(INCONCLUSIVE if outcome.summary["lost"] else CLEAN)
    received, lost = count_updates(*lab.folder.glob("soak*.hlct"), ignoring="talker")
    print(f"{emitted:,} updates emitted, {received:,} received, {lost:,} lost; "
          f"{outcome.summary['messages']:,} messages")

    quarter = SAMPLES // 4
    # A backlog comes and goes; a leak raises even the least.
    growth_kib = min(memory[-quarter:]) - median(memory[quarter:2 * quarter])
    print(f"memory changed by {growth_kib:+,.0f} KiB from the second quarter to the last")
    checks = {
        "memory grew": growth_kib <= GROWTH_ALLOWED_KIB,
        "descriptors grew": min(descriptors[-quarter:]) <= min(descriptors[:quarter]),
        "received + lost is not what was emitted": received + lost == emitted,
    }
    return [failure for failure, holds in checks.items() if not holds]


def main() -> int:
    with tempfile.TemporaryDirectory() as folder, Lab(Path(folder)) as lab:
        failures = soak(lab, int(sys.argv[1]))
    print(f"soak: failed: {'; '.join(failures)}" if failures else "soak: passed")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
