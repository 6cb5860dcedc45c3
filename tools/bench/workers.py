"""Times a replay from NATS whose windows all need Z3: in the monitor itself, with one worker and with two."""

from __future__ import annotations

import argparse
import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

from detector import processor
from detector_runs import figure, progress, table
from fleet_lab import JSON, Nats, blocks
from harness import CLEAN, HLCTRACE, Lab, hlctrace

# It is never true of values up to 5, so no window is cut short, and no range of values shows that.
PREDICATE = "max(v) * min(v) == 7"
WAYS = {0: "one thread in the monitor", 1: "one worker", 2: "two workers"}


def replay(lab: Lab, nats: Nats, worker_count: int) -> float:
    workers = [lab.start(HLCTRACE, "worker", nats.url(), "--jobs", 1) for _ in range(worker_count)]
    for worker in workers:
        worker.await_line("working for")
    began = time.monotonic()
    outcome = hlctrace("monitor", nats.url(), "-e", PREDICATE, "--epsilon", "10ms", *JSON,
                       "--distribute" if workers else "--jobs=1")
    seconds = time.monotonic() - began
    if outcome.status != CLEAN or any("solved 0" in worker.stop().stderr for worker in workers):
        sys.exit(f"bench: error: the verdict is not clean, or a worker had nothing to do\n{outcome.stderr}")
    return seconds


def measure(lab: Lab, traced_seconds: int, rounds: int) -> dict[int, float]:
    nats, trace = Nats(lab), lab.folder / "integer.hlct"
    hlctrace("sim", "integer", "--max-value", 5, "--duration", f"{traced_seconds}s", "-o", trace).expect(CLEAN)
    nats.publish("sim", list(blocks(trace)))
    times: dict[int, list[float]] = {count: [] for count in WAYS}
    for _ in range(rounds):
        for count, way in WAYS.items():
            times[count].append(replay(lab, nats, count))
            progress(f"{way}: {figure(times[count][-1])} s")
    return {count: statistics.median(seconds) for count, seconds in times.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the Markdown file to write")
    parser.add_argument("--quick", action="store_true", help="one round, on a shorter trace")
    args = parser.parse_args()

    traced_seconds, rounds = (5, 1) if args.quick else (15, 3)
    with tempfile.TemporaryDirectory(prefix="hlctrace-bench-") as scratch, Lab(Path(scratch)) as lab:
        seconds = measure(lab, traced_seconds, rounds)
    text = (f"Measured by `make bench-workers{' QUICK=1' if args.quick else ''}` on {len(os.sched_getaffinity(0))} "
            f"cores of {processor()}: {traced_seconds} traced seconds, the median of {rounds}.\n\n"
            + table(["Z3 runs in", "Seconds", "Speed against one worker"],
                    [[way, figure(seconds[count]), figure(seconds[1] / seconds[count])]
                     for count, way in WAYS.items()]))
    args.out.parent.mkdir(parents=True, exist_ok=True)
    args.out.write_text(text)
    print(text)


if __name__ == "__main__":
    main()
