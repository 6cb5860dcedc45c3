"""Messages in numbers that an emulated kernel is too slow for."""

import os
import re
import signal
from pathlib import Path

import pytest

from harness import Lab, wait_for
from messengers import RECVFROM, Messenger, Recorder, Talk, aim, messengers, steer_loopback
from truth import check_seeds

pytestmark = pytest.mark.privileged


@pytest.mark.drill
def test_the_share_of_edges_that_is_found(lab: Lab) -> None:
    score = check_seeds(lab, range(100, 140))
    assert score.sends["blocked"] > 0 and score.share > 0.8


def test_datagrams_past_the_wrap_of_the_ipv4_id(lab: Lab) -> None:
    a, b = messengers(lab, "ab")
    aim(b, "127.0.0.1", a)
    a.do("s.connect(to)")
    b.do("s.setsockopt(SOL_SOCKET, SO_RCVBUF, 1); import select; got = []")
    recorder = Recorder(lab, a, b)
    for first in range(1, 70_000, 2000):
        a.do(f"sum(s.send(b'%5d' % n) for n in range({first}, {first + 2000}))")
        b.do("while select.select([s], [], [], 0)[0]: got.append(int(s.recv(9)))")
    numbers = b.do("' '.join(map(str, got))").split()
    assert int(numbers[-1]) > 2**16
    assert Talk(recorder).edges("b") == [f"a{number}" for number in numbers]


def test_runs_that_the_kernel_skips_are_reported(lab: Lab) -> None:
    """The datagrams arrive by an interrupt, on a CPU where a bystander keeps the same probes busy."""
    cpus = sorted(os.sched_getaffinity(0))
    if len(cpus) < 2:
        pytest.skip("needs two CPUs")
    host = lab.namespace()
    steer_loopback(host, cpus[1])
    a, bystander = Messenger(lab, "a", host), Messenger(lab, "x", host)
    aim(a, "127.0.0.1")
    a.do(f"os.sched_setaffinity(0, [{cpus[0]}]); s.connect(s.getsockname())")
    bystander.do(f"os.sched_setaffinity(0, [{cpus[1]}]); r, w = socketpair(type=SOCK_DGRAM)")
    recorder = Recorder(lab, a)
    bystander.child.tell("while True: w.send(b'.') and r.recv(1)")

    def skipped_after_more_traffic() -> int:
        a.do("sum(s.send(b'.') and len(s.recv(1)) for _ in range(1000))")
        return skipped_runs(recorder.tracer.pid)

    skipped = wait_for(skipped_after_more_traffic, "the kernel to skip a run")
    (reported,) = re.findall(r"skipped runs of the message probes.*: (\d+) in all", recorder.stop().stderr)
    assert int(reported) >= skipped


def skipped_runs(pid: int) -> int:
    programs = [fd.name for fd in os.scandir(f"/proc/{pid}/fd")
                if os.path.realpath(fd).endswith("anon_inode:bpf-prog")]
    details = "".join(Path(f"/proc/{pid}/fdinfo/{fd}").read_text() for fd in programs)
    return sum(map(int, re.findall(r"recursion_misses:\s*(\d+)", details)))


def test_a_reader_that_is_pushed_out_of_its_table_is_reported(lab: Lab) -> None:
    a, b = messengers(lab, "ab")
    # A new entry of an LRU map waits in its processor's own list, which only that processor's insertions empty.
    for end in (a, b):
        end.do("os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])")
    aim(b, "127.0.0.1", a)
    recorder = Recorder(lab, a, b)
    b.block("s.recv(9)", RECVFROM)
    # Their memory is not used again while they are open, so each takes an entry.
    a.do("import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (20_000, 20_000)); "
         "crowd = [socket(type=SOCK_DGRAM) for _ in range(19_000)]")
    b.child.process.send_signal(signal.SIGSTOP)
    wait_for(lambda: "\nState:\tT" in Path(f"/proc/{b.pid}/status").read_text(), "the read to be interrupted")
    assert "of room in a table: 1 in all" in recorder.stop().stderr


def test_ports_that_the_wire_has_no_room_for_are_reported(lab: Lab) -> None:
    (a,) = messengers(lab, "a")
    recorder = Recorder(lab, a, options=["--wire", "lo"])
    # A socket that is replaced rather than closed keeps its entry.
    a.do("s = socket(type=SOCK_DGRAM); "
         "def claim(n): fresh = socket(type=SOCK_DGRAM);os.dup2(fresh.fileno(), s.fileno());fresh.close();"
         "s.bind((inet_ntoa(struct.pack('!I', 0x7f000001 + n)), 7000))")
    a.do(f"for n in range({2**16 + 5}): claim(n)")
    assert "of room in a table: 5 in all" in recorder.stop().stderr
