"""Simulates traces and times whole runs of hlctrace on them, each on one core."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Trace:
    path: Path
    seconds: float
    events: int
    epsilon: str


@dataclass(frozen=True)
class Run:
    cpu_seconds: float
    megabytes: float
    verdict: str | None  # None if it was stopped at its limit
    skews: tuple[int, ...]


class Disagreement(Exception):
    """An answer is wrong, so the times mean nothing."""


class Runner:
    def __init__(self, hlctrace: Path, scratch: Path) -> None:
        self.hlctrace = hlctrace
        self.scratch = scratch
        self.traces: dict[tuple[str, ...], Trace] = {}

    def simulate(self, workload: str, seconds: float, options: Mapping[str, str] | None = None) -> Trace:
        settings = {"epsilon": "10ms", **(options or {}), "duration": f"{round(seconds * 1000)}ms"}
        words = (workload, *(f"--{name}={value}" for name, value in sorted(settings.items())))
        if words not in self.traces:
            path = self.scratch / f"{len(self.traces)}.hlct"
            made = subprocess.run([self.hlctrace, "sim", *words, "-o", path, "--format=json"], check=True,
                                  capture_output=True)
            self.traces[words] = Trace(path, seconds, json.loads(made.stdout)["events"], settings["epsilon"])
        return self.traces[words]

    def predicates(self, protocol: str, processes: int) -> dict[str, str]:
        printed = subprocess.check_output([self.hlctrace, "sim", protocol, f"--processes={processes}",
                                           "--print-predicates"], text=True)
        return dict(line.split(": ", 1) for line in printed.splitlines())

    def check(self, trace: Trace, predicate: str, engine: str = "auto", clock: str = "physical",
              limit_seconds: int = 600) -> Run:
        return self._run(["check", trace.path, "-e", predicate, "--epsilon", trace.epsilon, "--engine", engine,
                          "--clock", clock], limit_seconds)

    def margin(self, trace: Trace, predicate: str, limit_seconds: int = 600) -> Run:
        return self._run(["margin", trace.path, "-e", predicate], limit_seconds)

    def _run(self, words: Sequence[str | Path], limit_seconds: int) -> Run:
        # A child of ours would inherit our peak memory, so GNU time is put in between to measure it.
        memory, log = self.scratch / "memory", self.scratch / "stderr"
        core = max(os.sched_getaffinity(0))
        command = ["time", "-f", "%M", "-o", memory, "taskset", "-c", str(core), "prlimit", f"--cpu={limit_seconds}",
                   self.hlctrace, *words, "--jobs=1", "--solver-timeout=0", "--format=json"]
        with log.open("wb") as stderr, subprocess.Popen([str(word) for word in command], stdout=subprocess.PIPE,
                                                        stderr=stderr) as process:
            assert process.stdout
            lines = [json.loads(line) for line in process.stdout if line.endswith(b"\n")]
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
        seconds, megabytes = usage.ru_utime + usage.ru_stime, int(memory.read_text().split()[-1]) / 1024
        # The kernel enforces the limit by sampling, which on a busy machine runs well ahead of the exact time.
        if process.returncode == 128 + signal.SIGKILL and seconds >= limit_seconds / 2:
            return Run(seconds, megabytes, None, ())
        if process.returncode not in (0, 1):
            raise Disagreement(f"exit status {process.returncode} after {seconds:.1f} s from {words}: "
                               f"{lines[-1:]} {log.read_text()}")
        return Run(seconds, megabytes, "violation" if process.returncode else "clean",
                   tuple(line["skew_ns"] for line in lines if line["type"] == "violation"))


def progress(text: str) -> None:
    print(f"bench: {text}", file=sys.stderr, flush=True)


def figure(value: float) -> str:
    """Three significant digits, never in exponent form."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:f}".rstrip("0").rstrip(".")


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(cells)} |\n" for cells in (heads, ["---"] * len(heads), *rows))
