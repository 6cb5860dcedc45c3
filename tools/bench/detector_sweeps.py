"""The five sweeps of the paper's section 7, with each engine on each of its predicates."""

from __future__ import annotations

import subprocess
from dataclasses import dataclass, replace
from pathlib import Path

from detector_runs import Disagreement, Run, Runner, Trace, figure, progress, table

ENGINES = {"auto": "#0072b2", "z3": "#e69f00", "paper": "#666666"}
CASES = [("boolean", "all(v)"), ("boolean", "count(v) == 5"), ("boolean", "count(v) >= 5"),
         ("integer", "sum(v) == 5"), ("integer", "sum(v) >= 5"), ("slots", "count(v) >= 2")]
# On a trace that Z3 can finish, auto would be timed mostly for starting up, so it also gets one this much longer.
AUTO_LENGTHS = 10
DEFAULTS = {"rate": "1000", "delay": "1ms", "beta": "0.01", "interval": "0.1ms", "epsilon": "10ms"}


@dataclass(frozen=True)
class Sweep:
    option: str
    title: str
    values: list[str]
    moves_slots: bool = True


SWEEPS = [
    Sweep("rate", "Messages a second from each process", ["100", "1000", "10000"]),
    Sweep("delay", "Message delay", ["0.1ms", "1ms", "100ms"]),
    Sweep("beta", "Chance of a change in each tick", ["0.001", "0.01", "0.1"], moves_slots=False),
    Sweep("interval", "Least time between changes", ["0.01ms", "0.1ms", "10ms"], moves_slots=False),
    Sweep("epsilon", "Clock skew", ["0.1ms", "10ms", "100ms"]),
]

Runs = dict[str, Run]


class Sweeper:
    def __init__(self, runner: Runner, seconds: float, limit_seconds: int) -> None:
        self.runner = runner
        self.seconds = seconds
        self.limit_seconds = limit_seconds
        self.done: dict[tuple[Trace, str], Runs] = {}

    def measure(self, workload: str, predicate: str, option: str, value: str) -> Runs:
        options = {**DEFAULTS, option: value}
        if workload == "slots":
            del options["beta"], options["interval"]
        trace = self.runner.simulate(workload, self.seconds, options)
        if (trace, predicate) not in self.done:
            progress(f"{option} {value}, {workload}, {predicate}")
            runs = {engine: self.runner.check(trace, predicate, engine, limit_seconds=self.limit_seconds)
                    for engine in ENGINES}
            if len({(run.verdict, run.skews) for run in runs.values() if run.verdict}) > 1:
                raise Disagreement(f"the engines differ on {predicate} for {workload} with {options}: {runs}")
            longer = self.runner.check(self.runner.simulate(workload, AUTO_LENGTHS * self.seconds, options), predicate)
            runs["auto"] = replace(runs["auto"], cpu_seconds=longer.cpu_seconds / AUTO_LENGTHS)
            self.done[trace, predicate] = runs
        return self.done[trace, predicate]

    def cell(self, run: Run) -> str:
        return ("" if run.verdict else "> ") + figure(run.cpu_seconds / self.seconds)

    def plot(self, sweep: Sweep, results: dict[str, list[Runs]], path: Path) -> None:
        """A panel for each predicate. A hollow point was stopped at the limit, so the truth lies above it."""
        xs = [float(value.removesuffix("ms")) for value in sweep.values]
        ticks = ", ".join(f'"{value}" {x}' for value, x in zip(sweep.values, xs))
        script = [f"set terminal svg size 900,520 font 'sans,12' background 'white' noenhanced; set output '{path}'",
                  "set logscale xy; set grid ytics lc '#dddddd' lt 1; unset mytics; set border 3; set tics nomirror",
                  f"set xtics ({ticks}); set xrange [{xs[0] / 1.5}:{xs[-1] * 1.5}]; set yrange [0.001:1000]",
                  "set key top center horizontal reverse Left samplen 1",
                  f"set multiplot layout 2,3 title '{sweep.title}: processor seconds for each traced second'"]
        for predicate, points in results.items():
            script.append(f"set title '{predicate}'")
            script.append("plot " + ", ".join(
                f"'-' with lines lw 2 lc '{colour}' title '{engine}', "
                f"'-' using 1:2:3 with points pt variable ps 0.7 lc '{colour}' notitle"
                for engine, colour in ENGINES.items()))
            for engine in ENGINES:
                data = [f"{x} {runs[engine].cpu_seconds / self.seconds} {7 if runs[engine].verdict else 6}"
                        for x, runs in zip(xs, points)]
                script += [*data, "e"] * 2
        subprocess.run(["gnuplot"], input="\n".join([*script, "unset multiplot"]), text=True, check=True)

    def section(self, sweep: Sweep, out: Path) -> str:
        results = {predicate: [self.measure(workload, predicate, sweep.option, value) for value in sweep.values]
                   for workload, predicate in CASES if workload != "slots" or sweep.moves_slots}
        picture = f"performance/sweep-{sweep.option}.svg"
        self.plot(sweep, results, out / picture)
        rows = [[f"`{predicate}`", *(" / ".join(self.cell(run) for run in runs.values())
                                     + (" (clean)" if runs["auto"].verdict == "clean" else "") for runs in points)]
                for predicate, points in results.items()]
        return (f"#### {sweep.title}\n\n![{sweep.title}]({picture})\n\n"
                + table(["Predicate", *(f"`--{sweep.option} {value}`" for value in sweep.values)], rows))

    def report(self, out: Path) -> str:
        (out / "performance").mkdir(parents=True, exist_ok=True)
        sections = [self.section(sweep, out) for sweep in SWEEPS]
        finished = {engine: sum(bool(runs[engine].verdict) for runs in self.done.values()) for engine in ENGINES}
        if not all(finished.values()):
            raise Disagreement(f"an engine finished no run, so nothing was compared: {finished}")
        return "\n".join([
            "### The paper's sweeps\n",
            f"Processor seconds for each traced second, as `auto` / `z3` / `paper`, on traces of {self.seconds:g} s "
            f"({AUTO_LENGTHS * self.seconds:g} s for timing `auto`). "
            f"A run is stopped after {self.limit_seconds} s. Of {len(self.done)} cases, "
            + ", ".join(f"`{engine}` finished {count}" for engine, count in finished.items())
            + ". Those that finished gave the same verdicts, findings and skews.\n", *sections])
