"""The capture tests on Debian 12's own kernel, and two hosts whose clocks are really apart."""

import os
import re
import shlex
import sys
from datetime import datetime, timedelta, timezone
from pathlib import Path

from guest import KERNELS, Guest
from harness import (CLEAN, ERROR, HLCTRACE, PROGRAMS, ROOT, VIOLATION, Json, Lab, Word, compile_program, hlctrace,
                     wait_for)

SUITES = sorted(path for name in ("capture_*", "messages_*", "target_keys")
                for path in (ROOT / "tests/e2e").glob(f"test_{name}.py"))
SECOND = 10**9
AHEAD_SECONDS = 90
FOLLOW_THE_SERVER = """chronyd -u root 'server 10.79.0.1 iburst minpoll 0 maxpoll 0' 'makestep 0.1 3'
chronyc waitsync 300 0.01 500 1 >/dev/null"""
# The first guest's clock stands for true time. Served by `local stratum`, it would give no bound.
SERVE_TRUE_TIME = f"""{shlex.join([sys.executable, str(PROGRAMS / "time_mock.py"), "server", "10.79.0.1"])} &
{FOLLOW_THE_SERVER.replace("chronyd", "chronyd -x")}"""


def test_capture_works_on_linux_6_1(tmp_path: Path) -> None:
    pytest = [sys.executable, "-m", "pytest", *map(str, SUITES), *shlex.split(os.environ.get("GUEST_PYTEST", ""))]
    with Lab(tmp_path) as lab:
        outcome = Guest(lab, "guest", f"""
            uname -r
            mkdir -p /var/tmp/build/tests
            cp -a {shlex.quote(str(HLCTRACE))} /var/tmp/build
            cp -a {shlex.quote(str(HLCTRACE.parent))}/tests/programs /var/tmp/build/tests || true  # saves compiling
            CI=true HLCTRACE=/var/tmp/build/hlctrace HLCTRACE_TEST_PATIENCE=180 {shlex.join(pytest)}
        """, modules=["veth", "bridge", "tun", "nft_chain_nat", "nft_nat"]).wait()
    print(outcome.stdout)
    assert outcome.status == 0 and outcome.stdout.startswith("6.1.")
    assert re.search(r"\b\d+ passed", outcome.stdout)


def test_skipped_writes_are_counted_under_full_preemption(tmp_path: Path) -> None:
    pytest = [sys.executable, "-m", "pytest", "-s", "-k", "counted_as_lost",
              str(ROOT / "tests/e2e/test_capture_watch.py")]
    with Lab(tmp_path) as lab:
        outcome = Guest(lab, "guest", f"""
            mkdir -p /var/tmp/build
            cp -a {shlex.quote(str(HLCTRACE))} /var/tmp/build
            CI=true HLCTRACE=/var/tmp/build/hlctrace HLCTRACE_TEST_PATIENCE=180 {shlex.join(pytest)}
        """, boot="preempt=full").wait()
    print(outcome.stdout)
    assert outcome.status == 0 and re.search(r"\b[1-9]\d* of 500 writes were skipped", outcome.stdout)


def host_script(role: str, number: int, start_chrony: str) -> str:
    """Records the pair once before chronyd starts, and once when it has synchronised the clock."""
    record = shlex.join([str(HLCTRACE), "--wire", "eth0", "--var", "token=(i32)arg0@set_token",
                         "--var", "slot=(i32)arg0@set_slot", "--init", "token=0", "--init", "slot=0"])
    program = shlex.join([str(compile_program("messenger_pair.c")), role, "10.79.0.1"])
    return f"""
        PATH={shlex.quote(str(KERNELS))}/root/usr/sbin:{shlex.quote(str(KERNELS))}/root/usr/bin:$PATH
        ip address add 10.79.0.{number}/24 dev eth0
        ip link set eth0 up
        {record} -o /mnt/apart.hlct -- {program}
        {start_chrony}
        {record} -o /mnt/synchronised.hlct -- {program}
        chronyc tracking
    """


def offsets(traces: list[Path]) -> Json:
    (pair,) = hlctrace("skew", *traces, "--format", "json").expect(CLEAN).lines("skew")
    assert (pair["a"], pair["b"]) == ("server", "client") and pair["a_to_b"]["packets"]["count"] > 0
    return pair


def test_two_guests_with_their_own_clocks_and_chrony(tmp_path: Path) -> None:
    def link(number: int) -> list[Word]:
        return ["-netdev", f"stream,id=link,addr.type=unix,addr.path={tmp_path}/link,server={['on', 'off'][number]}",
                "-device", f"virtio-net-pci,netdev=link,mac=02:00:00:00:00:0{number + 1}"]

    ahead = datetime.now(timezone.utc) + timedelta(seconds=AHEAD_SECONDS)
    scripts = (host_script("first", 1, SERVE_TRUE_TIME),
               host_script("second", 2, FOLLOW_THE_SERVER))
    with Lab(tmp_path) as lab:
        server = Guest(lab, "server", scripts[0], ["virtio_net"], link(0))
        wait_for((tmp_path / "link").exists, "the link")
        client = Guest(lab, "client", scripts[1], ["virtio_net"], [*link(1), "-rtc", f"base={ahead:%FT%T}"])
        for guest in (client, server):
            print(guest.wait().expect(0).stdout)
    apart, synchronised = [[guest.exchange / f"{name}.hlct" for guest in (server, client)]
                           for name in ("apart", "synchronised")]

    assert offsets(apart)["offset_min_ns"] > AHEAD_SECONDS // 2 * SECOND
    assert "synchronised" in hlctrace("check", *apart, "-e", "false", "--epsilon", "auto").expect(ERROR).stderr

    chosen = hlctrace("check", *synchronised, "-e", "count(slot) >= 2", "--epsilon", "auto", "--format", "json")
    epsilon_ns, pair = chosen.expect(CLEAN).summary["epsilon_ns"], offsets(synchronised)
    print(chosen.stderr, hlctrace("skew", *synchronised).stdout)
    assert "chrony" in chosen.stderr and 0 < epsilon_ns < SECOND
    assert pair["offset_min_ns"] <= epsilon_ns and pair["offset_max_ns"] >= -epsilon_ns
    assert chosen.summary["unmatched"] == 0 and chosen.summary["messages"] == 402
    hlctrace("check", *synchronised, "-e", "count(slot) >= 2", "--epsilon", "10s").expect(VIOLATION)
    hlctrace("check", *synchronised, "-e", "count(token) >= 2", "--epsilon", "inf").expect(CLEAN)
