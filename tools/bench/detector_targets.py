"""Clean traces at the paper's defaults, where nothing can stop early: speed against its formula, and scaling."""

from __future__ import annotations

from dataclasses import dataclass

from detector_runs import Disagreement, Run, Runner, Trace, figure, progress, table

WORKLOADS: dict[str, tuple[str, dict[str, str]]] = {
    "slots": ("Time slots", {"overrun-chance": "0"}),
    "ring": ("Token ring", {}),
    "integer": ("Synthetic", {}),
}
MEMORY_MAX_MEGABYTES = 100
# The allocator's and the loader's share of the peak varies by about this much from run to run.
MEMORY_NOISE_MEGABYTES = 2


@dataclass(frozen=True)
class Target:
    workload: str
    predicate: str
    speedup: int
    events_per_second: int = 0


TARGETS = [
    Target("slots", "count(v) >= 2", 300, 3_000_000),
    Target("ring", "count(v) >= 2", 300, 3_000_000),
    Target("slots", "all(v)", 300, 3_000_000),
    Target("ring", "all(v)", 300, 3_000_000),
    Target("ring", "sum(v) >= 2", 100),
    Target("ring", "sum(v) * count(v) >= 2", 10),
]
# No square is 2, which nothing but the solver can tell: every window of this one goes to Z3.
SOLVER_TARGET = Target("integer", "sum(v) * sum(v) == 2", 10)


def mark(met: bool) -> str:
    return "met" if met else "**missed**"


class Targets:
    def __init__(self, runner: Runner, quick: bool) -> None:
        self.runner = runner
        self.quick = quick

    def trace(self, workload: str, seconds: float, processes: int = 10) -> Trace:
        return self.runner.simulate(workload, seconds, {**WORKLOADS[workload][1], "processes": str(processes)})

    def clean(self, trace: Trace, predicate: str) -> Run:
        """The fastest of a few runs, or the only one if it is slow."""
        runs: list[Run] = []
        while len(runs) < 5 and sum(run.cpu_seconds for run in runs) < (2 if self.quick else 10):
            runs.append(self.runner.check(trace, predicate))
            if runs[-1].verdict != "clean":
                raise Disagreement(f"{predicate} is not clean on a trace without faults: {runs[-1]}")
        return min(runs, key=lambda run: run.cpu_seconds)

    def baseline(self, target: Target) -> Run:
        """One of the paper's one-second windows. If it is stopped at the limit, the ratio is understated."""
        run = self.runner.check(self.trace(target.workload, 1), target.predicate, "paper",
                                limit_seconds=8 if self.quick else 120)
        if run.verdict == "violation":
            raise Disagreement(f"the paper's formula finds {target.predicate} on a trace without faults")
        return run

    def speed(self) -> str:
        rows = []
        for target in (*TARGETS, SOLVER_TARGET):
            progress(f"{target.workload}, {target.predicate}")
            trace = self.trace(target.workload, 10 if self.quick and target == SOLVER_TARGET else 60)
            ours, paper = self.clean(trace, target.predicate).cpu_seconds, self.baseline(target)
            speedup, rate = paper.cpu_seconds * trace.seconds / ours, trace.events / ours
            over = "" if paper.verdict else "> "
            goal = f"{figure(target.events_per_second / 1e6)} M/s" if target.events_per_second else "real time"
            met = speedup >= target.speedup and rate >= target.events_per_second and ours < trace.seconds
            rows.append([WORKLOADS[target.workload][0], f"`{target.predicate}`", figure(1000 * ours / trace.seconds),
                         over + figure(1000 * paper.cpu_seconds), over + figure(speedup), figure(rate / 1e6),
                         f"{target.speedup} times and {goal}: {mark(met)}"])
        return "### Clean traces\n\n" + table(
            ["Workload", "Predicate", "`auto`, ms a traced second", "`paper`, ms a traced second", "Times faster",
             "Million events a second", "Target"], rows)

    def length(self) -> str:
        rows = []
        for workload, predicate in (("slots", "count(v) >= 2"), ("ring", "count(v) >= 2"), ("ring", "sum(v) >= 2")):
            progress(f"ten times the length, {workload}, {predicate}")
            short, long = (self.clean(self.trace(workload, seconds), predicate) for seconds in (60, 600))
            ratio = long.cpu_seconds / short.cpu_seconds
            flat = long.megabytes <= min(short.megabytes + MEMORY_NOISE_MEGABYTES, MEMORY_MAX_MEGABYTES)
            rows.append([WORKLOADS[workload][0], f"`{predicate}`", figure(short.cpu_seconds), figure(long.cpu_seconds),
                         figure(ratio), figure(short.megabytes), figure(long.megabytes), mark(ratio <= 11 and flat)])
        return "### Ten times the length\n\n" + table(
            ["Workload", "Predicate", "60 s: seconds", "600 s: seconds", "Ratio", "60 s: MB", "600 s: MB",
             "At most 11 times, in no more memory"], rows)

    def width(self) -> str:
        rows = []
        for processes, seconds in ((100, 10), (1000, 1 if self.quick else 3)):
            for target in TARGETS[:2] + TARGETS[3:]:
                progress(f"{processes} processes, {target.workload}, {target.predicate}")
                trace = self.trace(target.workload, seconds, processes)
                run = self.clean(trace, target.predicate)
                rows.append([f"{processes:,}", WORKLOADS[target.workload][0], f"`{target.predicate}`",
                             figure(run.cpu_seconds / seconds), figure(trace.events / run.cpu_seconds / 1e6),
                             figure(run.megabytes), "yes" if run.cpu_seconds < seconds else "**no**"])
        return "### More processes, each at the same rate\n\n" + table(
            ["Processes", "Workload", "Predicate", "Seconds a traced second", "Million events a second", "MB",
             "Faster than real time"], rows)

    def margins(self) -> str:
        rows = []
        for target in TARGETS:
            progress(f"margin, {target.workload}, {target.predicate}")
            run = self.runner.margin(self.trace(target.workload, 60), target.predicate)
            rows.append([WORKLOADS[target.workload][0], f"`{target.predicate}`", figure(run.cpu_seconds),
                         figure(run.megabytes)])
        return "### `margin` on clean traces of 60 s\n\n" + table(["Workload", "Predicate", "Seconds", "MB"], rows)

    def report(self) -> str:
        return "\n".join([self.speed(), self.length(), self.width(), self.margins()])
