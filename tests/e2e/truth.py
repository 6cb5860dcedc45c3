"""Holds the edges of a recording of tests/programs/messenger_truth.c to that program's log of its calls.

An edge is true if the receiver had by then got, on that channel, a byte of that send or of one that the same sender
had yet to finish. It is exact if it comes from the send of the receive's last byte. The transports are the rows of
tests/programs/messenger_transports.c; nothing here names one.
"""

from __future__ import annotations

import json
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from harness import CLEAN, Json, Lab, compile_program, dump, hlctrace


@dataclass(frozen=True)
class Call:
    channel: int
    transport: str
    shared: bool
    whole: bool  # the transport keeps messages apart
    pid: int
    tid: int
    sends: bool
    begin_ns: int
    end_ns: int
    result: int
    number: int
    has: list[int]

    @property
    def family(self) -> str:
        return self.transport.split()[0]


@dataclass
class Score:
    """The counters are of receives, by (family, shared)."""
    receives: Counter[tuple[str, bool]] = field(default_factory=Counter)
    found: Counter[tuple[str, bool]] = field(default_factory=Counter)
    exact: Counter[tuple[str, bool]] = field(default_factory=Counter)
    sends: Counter[str] = field(default_factory=Counter)
    false_edges: list[str] = field(default_factory=list)

    @property
    def share(self) -> float:
        return self.found.total() / self.receives.total()

    def table(self) -> str:
        rows = [f"{family:5} {'shared' if shared else 'alone':6} {count:7} receives, "
                f"{self.found[family, shared] / count:6.1%} with an edge, "
                f"{self.exact[family, shared] / count:6.1%} exact"
                for (family, shared), count in sorted(self.receives.items())]
        return "\n".join([*rows, f"{'all':12} {self.receives.total():7} receives, {self.share:6.1%} with an edge"])


class Truth:
    def __init__(self, calls: list[Call], events: list[Json], per_thread: bool) -> None:
        self._per_thread = per_thread
        self._ids = {event["proc"]: event["pid"] for event in events if "pid" in event}
        self._sends = {(call.channel, call.number): call for call in calls if call.sends}
        self._calls: dict[int, list[Call]] = defaultdict(list)
        for call in calls:
            self._calls[self._owner(call)].append(call)

    def _owner(self, call: Call) -> int:
        return call.tid if self._per_thread else call.pid

    def calls_behind(self, event: Json, sends: bool) -> list[Call]:
        """One call, unless two threads of a process were in calls that look alike."""
        calls = [call for call in self._calls[self._ids[event["proc"]]]
                 if call.sends == sends and call.begin_ns <= event["t"] <= call.end_ns
                 and event["peer"].startswith(call.family) and (sends or call.result > 0)]
        assert calls, f"no call was under way at {event}"
        return [call for call in calls if event.get("bytes") in self._sizes(call)] or calls

    def _sizes(self, call: Call) -> set[int]:
        """The event of a datagram that was cut short has the size that was sent."""
        return {call.result, self._sends[call.channel, call.number].result} if call.whole else {call.result}

    def is_true(self, send: Call, sent_ns: int, receive: Call, received_ns: int) -> bool:
        reads = [receive, *(call for call in self._calls[self._owner(receive)]
                            if call.channel == receive.channel and call.end_ns <= received_ns)]
        sources = (self._sends[read.channel, number] for read in reads for number in read.has)
        return send.channel == receive.channel and any(
            self._owner(source) == self._owner(send) and source.end_ns >= sent_ns for source in sources)


def score_run(lab: Lab, score: Score, seed: int, per_thread: bool) -> None:
    log, recording = lab.folder / f"{seed}.jsonl", lab.folder / f"{seed}.hlct"
    program = compile_program("messenger_truth.c", "messenger_transports.c", flags=["-luring"])
    hlctrace("-f", *["--per-thread"] * per_thread, "-o", recording, "--", program, seed, log).expect(CLEAN)
    calls = [Call(**json.loads(line)) for line in log.read_text().splitlines()]
    events = dump(recording)
    assert not [event for event in events if "lost" in event]

    for call in calls:
        if call.sends:
            score.sends["failed" if call.result < 0 else "delivered"] += 1
        elif call.result > 0:
            score.receives[call.family, call.shared] += 1

    truth = Truth(calls, events, per_thread)
    sends = {event["send"]: event for event in events if "send" in event and "peer" in event}
    score.sends["blocked"] += sum(not event.get("bytes") for event in sends.values())
    for event in events:
        if not (sent := sends.get(event.get("recv"))):
            continue
        pairs = [(send, receive) for send in truth.calls_behind(sent, True)
                 for receive in truth.calls_behind(event, False)]
        true_pairs = [(send, receive) for send, receive in pairs if truth.is_true(send, sent["t"], receive, event["t"])]
        if not true_pairs:
            score.false_edges.append(f"seed {seed}: {sent} to {event}: {pairs}")
            continue
        kind = true_pairs[0][1].family, true_pairs[0][1].shared
        score.found[kind] += 1
        score.exact[kind] += any(send.number == receive.number for send, receive in true_pairs)


def check_seeds(lab: Lab, seeds: range) -> Score:
    score = Score()
    for seed in seeds:
        score_run(lab, score, seed, per_thread=seed % 2 == 1)
    print(f"\n{score.table()}\nsends: {dict(score.sends)}; false edges: {len(score.false_edges)}")
    assert not score.false_edges, "\n".join(score.false_edges[:5])
    assert score.sends["failed"] > 0
    for (family, shared), count in score.receives.items():
        # How often rivals' calls overlap is up to the scheduler.
        assert score.found[family, shared] > (0 if shared else 0.9 * count), (family, shared)
    return score
