"""The kernel skips a tracepoint's probe that an interrupt re-enters, and hlctrace says how often."""

import os
import re
from pathlib import Path

import pytest

from capture_lab import VALUE, named, start_subject
from harness import CLEAN, Lab, compile_program, dump, values

pytestmark = pytest.mark.privileged


def recursion_misses(pid: int) -> int:
    """By the kernel's own count, over the BPF programs that the process holds."""
    programs = [Path(f"/proc/{pid}/fdinfo/{fd}").read_text() for fd in os.listdir(f"/proc/{pid}/fd")
                if os.path.realpath(f"/proc/{pid}/fd/{fd}").endswith("bpf-prog")]
    return sum(int(count) for count in re.findall(r"recursion_misses:\s+(\d+)", "".join(programs)))


def test_skipped_message_probes_are_counted_in_a_warning(lab: Lab) -> None:
    processors = sorted(os.sched_getaffinity(0))[:2]
    if len(processors) < 2 or processors[0] >= 32:
        pytest.skip("needs two processors, one of them among the first 32")
    if [int(part) for part in os.uname().release.split(".")[:2]] < [6, 3]:
        pytest.skip("before Linux 6.3 there is no sk_data_ready tracepoint to re-enter")
    network = lab.namespace()
    network.run("unshare", "--mount", "sh", "-c", "mount -t sysfs sysfs /sys && "
                f"echo {1 << processors[0]:x} > /sys/class/net/lo/queues/rx-0/rps_cpus")
    subject = start_subject(lab, network.prefix)
    tracer = lab.attach(*named(a=subject), *VALUE, "-o", "run.hlct")
    interrupter = lab.start(*network.prefix, compile_program("capture_interrupter.c"), *processors)
    tracer.await_line("the kernel skipped runs of the message probes")
    subject.ask("set 1")
    interrupter.stop()
    skipped = recursion_misses(tracer.pid)
    counts = re.findall(r"skipped runs of the message probes.*: (\d+) ", tracer.stop().expect(CLEAN).stderr)
    assert 0 < skipped <= int(counts[-1])
    assert values(dump(lab.folder / "run.hlct"), "x") == [1]
