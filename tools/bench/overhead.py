"""Measures what tracing costs. Whatever is compared takes turns within one run, and the median turn counts."""

from __future__ import annotations

import argparse
import os
import re
import sys
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

from harness import CLEAN, Lab, Word, run, wait_for
from overhead_lab import TOOLS, UPDATE, Load, count_updates, cpu_seconds, totals

FUNCTIONS = {"update": "node_set_term", "store": "node_store_term"}
REDIS_VARS = ["--var", "master=0@replicationSetMaster", "--var", "master=1@replicationUnsetMaster"]


@dataclass
class Effort:
    turns: int
    flood_seconds: int
    redis_turns: int


class Page:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self.missed: list[str] = []

    def add(self, line: str = "") -> None:
        self.lines.append(line)
        print(line, flush=True)

    def row(self, *cells: str) -> None:
        self.add(f"| {' | '.join(cells)} |")

    def table(self, *heads: str) -> None:
        self.add()
        self.row(*heads)
        self.row("---", *["---:"] * (len(heads) - 1))

    def require(self, holds: bool, target: str) -> None:
        if not holds:
            self.missed.append(target)


def in_turns(turns: int, contenders: Mapping[str, Callable[[], float]]) -> dict[str, float]:
    results: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(turns):
        for name, measure in contenders.items():
            results[name].append(measure())
    return {name: median(figures) for name, figures in results.items()}


def each_ns(load: Load, command: str) -> float:
    count, cpu_ns = load.run(command)
    return cpu_ns / count


def start_bpftrace(lab: Lab, load: Load) -> None:
    output = lab.folder / "bpftrace.txt"
    probes = [f'uprobe:{load.program}:{function} {{ printf("%llu %ld\\n", nsecs, arg1); }}'
              for function in FUNCTIONS.values()]
    lab.start("bpftrace", "-p", load.pid, "-B", "line", "-o", output, "-e", " ".join(probes))
    for marker, command in enumerate(FUNCTIONS):
        before = output.stat().st_size if marker else 100
        wait_for(lambda: load.run(f"{command} 10") and output.exists() and output.stat().st_size > before + 1000,
                 "bpftrace's first lines")


def measure_hits(lab: Lab, page: Page, effort: Effort) -> None:
    loads = {name: Load(lab, name) for name in ("untraced", "empty", "hlctrace", "bpftrace")}
    specs = [f"term=arg1@{function}" for function in FUNCTIONS.values()]
    empty = lab.start(TOOLS / "overhead_empty", TOOLS / "overhead_empty.bpf.o", loads["empty"].pid, *specs)
    empty.await_line("attached")
    tracer = lab.attach("-p", loads["hlctrace"].pid, *(f"--var={spec}" for spec in specs), "-o", "hits.hlct")
    start_bpftrace(lab, loads["bpftrace"])
    # Once around the ring: under a hypervisor the first touch of each page is slow.
    loads["hlctrace"].run("update 400000")
    page.table("CPU time of one call", "Untraced", "Empty probe", "hlctrace", "bpftrace `printf`", "hlctrace / empty",
               "hlctrace / bpftrace")
    for command, title in (("update", "An ordinary function"), ("store", "A function that is one store")):
        ns = in_turns(effort.turns, {name: partial(each_ns, load, f"{command} 10000") for name, load in loads.items()})
        to_empty, to_bpftrace = ns["hlctrace"] / ns["empty"], ns["hlctrace"] / ns["bpftrace"]
        page.row(title, *(f"{figure:,.0f} ns" for figure in ns.values()), f"{to_empty:.2f}", f"{to_bpftrace:.2f}")
        page.require(to_empty <= 1.2, f"{title.lower()} within 1.2 times an empty probe")
        page.require(to_bpftrace <= 0.5, f"{title.lower()} at half the cost of bpftrace")
    assert totals(tracer.stop().expect(CLEAN).stderr)[1] == 0, "the hits were timed while events were being lost"


def measure_flood(lab: Lab, page: Page, effort: Effort) -> None:
    load, trace = Load(lab, "flood"), lab.folder / "flood.hlct"
    tracer = lab.attach("-p", load.pid, "--var", UPDATE, "-o", trace)
    cpu_before = cpu_seconds(tracer.pid)
    emitted, _ = load.run(f"flood {effort.flood_seconds}")
    cpu = cpu_seconds(tracer.pid) - cpu_before
    events, lost = totals(tracer.stop().expect(CLEAN).stderr)
    assert sum(count_updates(trace)) == emitted, "received + lost is not what was emitted"
    size = trace.stat().st_size / events
    page.table("One thread flat out", "Updates", "A second", "Lost", "Bytes an event", "hlctrace's CPU an event")
    page.row(f"{effort.flood_seconds} s", f"{emitted:,}", f"{emitted / effort.flood_seconds:,.0f}", f"{lost:,}",
             f"{size:.2f}", f"{cpu * 1e9 / events:.0f} ns")
    page.require(lost == 0, "no loss with the default ring")
    page.require(size <= 12, "12 bytes an event")


def under(lab: Lab, words: list[Word], measure: Callable[[], float]) -> float:
    """Measures while hlctrace runs with these words, if there are any."""
    if not words:
        return measure()
    tracer = lab.attach(*words, "--force", "-o", "turn.hlct")
    figure = measure()
    assert totals(tracer.stop().expect(CLEAN).stderr)[1] == 0, "events were lost"
    return figure


def requests_a_second(pipeline: int) -> float:
    outcome = run("redis-benchmark", "-p", 7001, "-t", "set", "-n", 30000 * pipeline, "-P", pipeline, "--csv")
    return float(outcome.expect(0).stdout.splitlines()[1].split(",")[1].strip('"'))


def measure_redis(lab: Lab, page: Page, effort: Effort) -> None:
    server = lab.start("redis-server", "--bind", "127.0.0.1", "--port", 7001, "--save", "")
    server.await_line("Ready to accept")
    traced: list[Word] = ["-p", server.pid, *REDIS_VARS]
    ways = {"untraced": [], "variables": [*traced, "--no-messages"], "messages": traced}
    page.table("`redis-benchmark -t set`, requests a second", "Untraced", "Variables only", "Variables and messages")
    for pipeline, title in ((1, "One request a message"), (16, "Pipelines of 16")):
        rate = in_turns(effort.redis_turns, {name: partial(under, lab, words, partial(requests_a_second, pipeline))
                                             for name, words in ways.items()})
        page.row(title, f"{rate['untraced']:,.0f}",
                 *(f"{rate[name]:,.0f} ({rate[name] / rate['untraced'] - 1:+.1%})" for name in list(ways)[1:]))
        page.require(rate["messages"] >= 0.95 * rate["untraced"], f"Redis within 5% ({title.lower()})")


def measure_bystander(lab: Lab, page: Page, effort: Effort) -> None:
    target, bystander = Load(lab, "target"), Load(lab, "bystander")
    traced: list[Word] = ["-p", target.pid, "--var", UPDATE]
    ways = {"none": [], "variables": [*traced, "--no-messages"], "messages": traced}
    page.table("An untraced process's system call", "No hlctrace", "Variables only", "Variables and messages")
    for call in ("getppid", "write"):
        ns = in_turns(effort.redis_turns, {
            name: partial(under, lab, words, lambda: min(each_ns(bystander, f"{call} 10000") for _ in range(40)))
            for name, words in ways.items()})
        page.row(f"`{call}`", f"{ns['none']:.0f} ns",
                 *(f"{ns[name]:.0f} ns ({ns[name] - ns['none']:+.0f})" for name in ("variables", "messages")))


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    versions = ", ".join(" ".join(run(tool, "--version").stdout.split()[:words])
                         for tool, words in (("bpftrace", 2), ("redis-server", 3)))
    return f"{os.cpu_count()} cores of {model[1] if model else 'unknown make'}, Linux {os.uname().release}, {versions}."


def main() -> int:
    parts = {"hits": measure_hits, "flood": measure_flood, "redis": measure_redis, "bystander": measure_bystander}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", choices=parts)
    parser.add_argument("output", type=Path)
    arguments = parser.parse_args()
    effort = Effort(9, 3, 3) if arguments.quick else Effort(41, 30, 9)
    page = Page()
    page.add(describe_machine())
    for name, measure in parts.items():
        if arguments.only in (None, name):
            with tempfile.TemporaryDirectory() as folder, Lab(Path(folder)) as lab:
                measure(lab, page, effort)
    if page.missed:
        page.add()
        page.add(f"Targets missed: {'; '.join(page.missed)}.")
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    arguments.output.write_text("\n".join(page.lines) + "\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
