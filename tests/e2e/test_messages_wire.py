"""--wire, --wire-edges and --wire-hlc, between hosts that are network namespaces."""

import os
import signal
from collections.abc import Iterator
from pathlib import Path

import pytest

from harness import CLEAN, ERROR, VIOLATION, Lab, Namespace, Word, hlctrace, join_namespaces, run, wait_for
from messengers import MARK, Messenger, Recorder, Talk, connect, exchange, listen, messengers

pytestmark = pytest.mark.privileged

HLC_OPTION = "fe10484c"
AHEAD_NS = 5_000_000_000


class Hosts:
    """Messengers a and b, on the two ends of a link."""

    def __init__(self, lab: Lab, prefix: tuple[Word, ...] = ()) -> None:
        self.lab = lab
        self.namespaces: list[Namespace] = [lab.namespace(), lab.namespace()]
        self.address = join_namespaces(lab, self.namespaces)[1]
        self.a, self.b = [Messenger(lab, name, host, prefix) for name, host in zip("ab", self.namespaces)]

    def record(self, end: Messenger, *options: Word) -> Recorder:
        return Recorder(self.lab, end, options=options, host=self.namespaces[end is self.b])


@pytest.fixture
def in_own_cgroup(tmp_path: Path) -> Iterator[tuple[Word, ...]]:
    """A prefix that starts a command in a new cgroup. Ask for it before `lab`, which ends the processes."""
    mount = run("findmnt", "--noheadings", "--first-only", "--types", "cgroup2", "--output", "TARGET").stdout.strip()
    own = next(line[3:] for line in Path("/proc/self/cgroup").read_text().splitlines() if line.startswith("0::"))
    cgroup = Path(mount + own) / f"hlctrace-test-{os.getpid()}-{tmp_path.name}"
    cgroup.mkdir()
    yield "sh", "-c", 'echo $$ > "$0/cgroup.procs" && exec "$@"', cgroup
    wait_for(lambda: "populated 0" in (cgroup / "cgroup.events").read_text(), "the cgroup to empty")
    cgroup.rmdir()


def test_packets_bracket_the_offset_more_tightly_than_calls(lab: Lab) -> None:
    hosts = Hosts(lab)
    connect(hosts.a, hosts.b, hosts.address)
    recorders = [hosts.record(end, "--wire", "eth0", "--clock-offset", offset)
                 for end, offset in ((hosts.a, "0"), (hosts.b, "4ms"))]
    for _ in range(20):
        exchange(hosts.a, hosts.b)
        exchange(hosts.b, hosts.a)
    talk = Talk(*recorders)
    assert talk.edges("b") == [f"a{number + 1}" for number in range(20)]
    for recorder in recorders:
        assert "socket probes" not in recorder.stop().stderr
    (pair,) = hlctrace("skew", *talk.paths, "--format", "json").expect(CLEAN).lines("skew")
    assert pair["offset_min_ns"] <= 4_000_000 <= pair["offset_max_ns"]
    for way in (pair["a_to_b"], pair["b_to_a"]):
        assert way["packets"]["count"] == 20
        assert way["packets"]["transit_min_ns"] < way["messages"]["transit_min_ns"]


def test_data_that_no_target_sent_is_reported(lab: Lab) -> None:
    hosts = Hosts(lab)
    stranger = Messenger(lab, "x", hosts.namespaces[0])
    connect(stranger, hosts.b, hosts.address)
    hosts.b.do("other = s")
    connect(hosts.a, hosts.b, hosts.address)
    stranger.share(hosts.a, "s", "borrowed")
    recorder = hosts.record(hosts.a, "--wire", "eth0")
    exchange(hosts.a, hosts.b)
    stranger.do("s.send(bytes(100)); borrowed.send(bytes(7))")
    hosts.b.do("other.recv(100); s.recv(7)", 7)
    exchange(hosts.a, hosts.b)
    said = recorder.stop().stderr
    assert f"for {hosts.address} port {hosts.b.do('door.getsockname()[1]')}, but the socket probes saw no" in said
    assert "the socket probes missed 7 of the bytes that left eth0" in said


@pytest.mark.parametrize("options, verdict", [((), VIOLATION), (("--wire", "eth0", "--wire-edges"), CLEAN)])
def test_a_packet_is_an_edge_even_if_nobody_reads_it(lab: Lab, options: tuple[str, ...], verdict: int) -> None:
    hosts = Hosts(lab)
    port = listen(hosts.b, "0.0.0.0")
    recorders = [hosts.record(end, "--var", MARK, "--init", "v=0", *options) for end in (hosts.a, hosts.b)]
    connect(hosts.a, hosts.b, hosts.address, port)
    hosts.a.do("calls.mark(1); calls.mark(0); s.send(bytes(1))")
    hosts.b.do("import select; select.select([s], [], []); calls.mark(1)")
    Talk(*recorders).check("count(v) >= 2").expect(verdict)


@pytest.mark.parametrize("address", ["127.0.0.1", "::1"])
def test_packets_replace_the_events_of_calls(lab: Lab, address: str) -> None:
    a, b, stranger = messengers(lab, "abx")
    recorder = Recorder(lab, a, b, options=["--wire", "lo", "--wire-edges"])
    connect(stranger, stranger, address)
    stranger.do("s.send(bytes(9))")
    for _ in range(2):
        connect(a, b, address)
        a.do("s.send(bytes(3)); s.send(bytes(4))")
        b.do("s.recv(7, MSG_WAITALL)", 7)
    b.do("u = socket(type=SOCK_DGRAM); u.bind(('0.0.0.0', 7006))")
    a.do("u = socket(type=SOCK_DGRAM); u.connect(('127.0.0.1', 7006)); u.send(bytes(2))")
    b.do("u.recv(9)", 2)
    talk = Talk(recorder)
    assert talk.edges("b") == ["a1", "a2", "a3", "a4", "a5"]
    assert [event["bytes"] for event in talk.of("b", "recv")] == [3, 4, 3, 4, 2]
    assert "socket probes" not in recorder.stop().stderr


def test_packets_at_one_end_match_calls_at_the_other(lab: Lab) -> None:
    hosts = Hosts(lab)
    connect(hosts.a, hosts.b, hosts.address)
    recorders = hosts.record(hosts.a, "--wire", "eth0", "--wire-edges"), hosts.record(hosts.b)
    exchange(hosts.a, hosts.b)
    exchange(hosts.b, hosts.a)
    talk = Talk(*recorders)
    assert (talk.edges("b"), talk.edges("a")) == (["a1"], ["b1"])


def test_wrong_wire_options_name_the_cause(lab: Lab) -> None:
    here, elsewhere = Messenger(lab, "a"), Messenger(lab, "b", lab.namespace())
    assert "--wire IFACE" in hlctrace("-p", here.pid, "--wire-edges").expect(ERROR).stderr
    assert "no interface 'nosuch0'" in hlctrace("-p", here.pid, "--wire", "nosuch0").expect(ERROR).stderr
    assert "nsenter --net" in hlctrace("-p", elsewhere.pid, "--wire", "lo").expect(ERROR).stderr


@pytest.mark.parametrize("sender_carries", [True, False])
def test_the_receiving_kernel_merges_the_hlc(in_own_cgroup: tuple[Word, ...], lab: Lab, sender_carries: bool) -> None:
    hosts = Hosts(lab, in_own_cgroup)
    port = listen(hosts.b, hosts.address)
    sender = hosts.record(hosts.a, "--clock-offset", f"{AHEAD_NS}ns", *["--wire-hlc"] * sender_carries)
    receiver = hosts.record(hosts.b, "--wire-hlc")
    connect(hosts.a, hosts.b, hosts.address, port)
    hosts.b.block("s.recv(5)", 45)
    hosts.a.do("s.send(bytes(5))")
    hosts.b.finish(5)
    # Each recording is read alone, so no edge can have merged the two.
    (sent,), (received,) = Talk(sender).of("a", "send"), Talk(receiver).of("b", "recv")
    assert (received["hlc"] > sent["hlc"]) if sender_carries else (received["hlc"][0] == received["t"])
    assert received["t"] < sent["t"]


def test_the_option_is_only_on_targets_connections_and_goes_with_the_tracer(in_own_cgroup: tuple[Word, ...],
                                                                            lab: Lab) -> None:
    hosts = Hosts(lab, in_own_cgroup)
    a, b = hosts.a, hosts.b
    neighbour = Messenger(lab, "x", hosts.namespaces[0], in_own_cgroup)
    recorder = hosts.record(a, "--wire-hlc")

    def options_sent_by(sender: Messenger) -> str:
        b.do("tapped = tap('eth0')")
        sender.do("s.send(b'marked')")
        b.do("s.recv(6) == b'marked'", True)
        return b.do("next_options(tapped, b'marked')")

    def programs() -> str:
        return run("bpftool", "cgroup", "show", in_own_cgroup[-1]).expect(0).stdout

    connect(neighbour, b, hosts.address)
    assert HLC_OPTION not in options_sent_by(neighbour)
    connect(a, b, hosts.address)
    assert HLC_OPTION in options_sent_by(a)
    b.child.tell("s.recv(1 << 20, MSG_WAITALL) == bytes(range(256)) * 4096")
    a.do("s.sendall(bytes(range(256)) * 4096)")
    b.finish(True)

    assert "hlc_option" in programs()
    recorder.tracer.stop(signal.SIGKILL)
    wait_for(lambda: "hlc_option" not in programs(), "the program to leave the cgroup")
    assert HLC_OPTION not in options_sent_by(a)
