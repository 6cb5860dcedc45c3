"""Healthy traces of real protocols: what each predicate costs, against one that is pruned at once."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

from detector_runs import Disagreement, Run, Runner, Trace, figure, progress, table

PROTOCOLS = ["raft", "quorum", "lock", "semaphore", "rwlock", "keylock", "lease", "handover", "bank"]
EPSILONS = ["1ms", "10ms", "30ms", "100ms", "1s", "inf"]
# These depend on the delays or the clocks, so a healthy trace may violate them.
TIMED = {"lag", "lag_pair", "split"}
WIDE_EPSILON = "10ms"


def fastest(run: Callable[[], Run]) -> Run:
    runs = [run()]
    while len(runs) < 3 and sum(each.cpu_seconds for each in runs) < 0.5:
        runs.append(run())
    return min(runs, key=lambda each: each.cpu_seconds)


def ratio(run: Run, base_seconds: float) -> str:
    return ("" if run.verdict else "> ") + figure(float(f"{run.cpu_seconds / base_seconds:.2g}"))


class Protocols:
    def __init__(self, runner: Runner, quick: bool) -> None:
        self.runner = runner
        self.seconds = 20 if quick else 60
        self.limit_seconds = 5 if quick else 30

    def check(self, trace: Trace, name: str, predicate: str, epsilon: str) -> Run:
        run = fastest(lambda: self.runner.check(replace(trace, epsilon=epsilon), predicate,
                                                limit_seconds=self.limit_seconds))
        if run.verdict == "violation" and name not in TIMED:
            raise Disagreement(f"{predicate} is violated at {epsilon} on a trace without faults")
        return run

    def floor(self, trace: Trace, predicate: str) -> float:
        """The least time to check the trace at all: no variable of a protocol is ever negative."""
        variable = re.findall(r"[.(]([a-z]+(?:\[k\])?)(?![a-z,(])", predicate)[0].replace("[k]", "[0]")
        return self.check(trace, "floor", f"any({variable} < 0)", EPSILONS[0]).cpu_seconds

    def costs(self, protocol: str, processes: int) -> dict[str, list[str]]:
        """By predicate: at its worst ε, and as `margin` beside a silent process."""
        options = {"processes": str(processes)}
        trace = self.runner.simulate(protocol, self.seconds, options)
        watched = self.runner.simulate(protocol, self.seconds, {**options, "bystanders": "1"})
        predicates = self.runner.predicates(protocol, processes)
        first = next(iter(predicates.values()))
        floor, watched_floor = self.floor(trace, first), self.floor(watched, first)
        cells = {}
        for name, predicate in {**predicates, "lasting": f"{first} for 5s"}.items():
            progress(f"{protocol}, {processes} processes, {predicate}")
            runs = {epsilon: self.check(trace, name, predicate, epsilon) for epsilon in EPSILONS
                    if (name, epsilon) != ("lasting", "inf")}
            worst = max(runs, key=lambda epsilon: runs[epsilon].cpu_seconds)
            margin = fastest(lambda: self.runner.margin(watched, predicate, self.limit_seconds))
            cells[name] = [f"{ratio(runs[worst], floor)} at {worst}", ratio(margin, watched_floor)]
        return cells

    def wide(self, protocol: str) -> dict[str, str]:
        trace = self.runner.simulate(protocol, 3, {"processes": "100"})
        progress(f"{protocol}, 100 processes")
        return {name: ratio(self.check(trace, name, predicate, WIDE_EPSILON), trace.seconds)
                for name, predicate in self.runner.predicates(protocol, 100).items()}

    def report(self) -> str:
        rows = []
        for protocol in PROTOCOLS:
            five, ten, hundred = self.costs(protocol, 5), self.costs(protocol, 10), self.wide(protocol)
            texts = {name: "`" + text.replace("|", "\\|") + "`"
                     for name, text in self.runner.predicates(protocol, 5).items()}
            rows += [[protocol, texts.get(name, "the first, `for 5s`"), *five[name], *ten[name], hundred.get(name, "")]
                     for name in five]
        return f"### Protocols\n\nOn healthy traces of {self.seconds} s, in multiples of the floor.\n\n" + table(
            ["Workload", "Predicate", "5 processes: worst ε", "`margin`", "10 processes: worst ε", "`margin`",
             "100 processes: seconds a traced second"], rows)
