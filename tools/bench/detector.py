"""Benchmarks the detector, and writes detector.md and performance/*.svg for docs/performance.md."""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path

from detector_protocols import Protocols
from detector_runs import Disagreement, Runner
from detector_sweeps import Sweeper
from detector_targets import Targets


def processor() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    return next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), "a processor")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hlctrace", type=Path)
    parser.add_argument("out", type=Path, help="the folder for the results")
    parser.add_argument("--quick", action="store_true", help="shorter traces and limits")
    parser.add_argument("--only", choices=["protocols", "targets", "sweeps"])
    args = parser.parse_args()

    parts = [f"Measured by `make bench{' QUICK=1' if args.quick else ''}` on one core of {processor()}.\n"]
    with tempfile.TemporaryDirectory(prefix="hlctrace-bench-") as scratch:
        runner = Runner(args.hlctrace.resolve(), Path(scratch))
        try:
            if args.only in (None, "protocols"):
                parts.append(Protocols(runner, args.quick).report())
            if args.only in (None, "targets"):
                parts.append(Targets(runner, args.quick).report())
            if args.only in (None, "sweeps"):
                parts.append((Sweeper(runner, 0.2, 1) if args.quick else Sweeper(runner, 1, 60)).report(args.out))
        except Disagreement as problem:
            sys.exit(f"bench: error: {problem}")
    args.out.mkdir(parents=True, exist_ok=True)
    (args.out / "detector.md").write_text("\n".join(parts))
    print("\n".join(parts))


if __name__ == "__main__":
    main()
