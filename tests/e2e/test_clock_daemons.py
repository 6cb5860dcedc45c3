"""What a recorder learns from each time daemon. Real daemons run with their clock control off, and without the
capability that it needs; systemd-timesyncd has no such option, so it is always a mock."""

import re
import sys

import pytest

from capture_lab import VALUE, start_subject
from harness import (CLEAN, ERROR, HLCTRACE, INCONCLUSIVE, PROGRAMS, ROOT, Child, Lab, Namespace, Outcome, Word,
                     hlctrace, join_namespaces, run, wait_for)

pytestmark = pytest.mark.privileged

DAEMONS = HLCTRACE.parent / "time-daemons/usr"
HANDS_OFF_THE_CLOCK = ["setpriv", "--bounding-set=-sys_time", "--inh-caps=-sys_time"]
ITSELF, LOCAL_SERVER, UNSYNCHRONISED = "only to itself", "claims no source of true time", "is not synchronised"
NTPD = "leap=0, stratum={}, rootdelay=8.000, rootdisp=2.500,\r\nrefid={}, peer={}, offset=-0.500000"
BUS = """<busconfig><type>system</type><listen>unix:path=/run/dbus/system_bus_socket</listen><auth>EXTERNAL</auth>
<servicedir>{}</servicedir><policy context="default"><allow user="*"/><allow own="*"/><allow send_destination="*"/>
<allow receive_sender="*"/></policy></busconfig>"""


class Host(Namespace):
    """A network namespace with a /run of its own, where the only time daemons are those that the test starts."""

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        holder = lab.start("unshare", "--mount", "sh", "-c", "mount -t tmpfs none /run && echo ready && exec cat")
        holder.await_line("ready")
        self.lab = lab
        self.prefix += [f"--mount=/proc/{holder.pid}/ns/mnt", *HANDS_OFF_THE_CLOCK, "env",
                        f"PATH={DAEMONS}/bin:{DAEMONS}/sbin:/usr/bin:/bin:/usr/sbin:/sbin"]

    def mock(self, *words: Word) -> Child:
        mock = self.lab.start(*self.prefix, sys.executable, PROGRAMS / "time_mock.py", *words)
        mock.await_line("ready")
        return mock

    def daemon(self, name: str, *words: Word) -> Child:
        assert (DAEMONS / "sbin" / name).exists(), "make test-drills unpacks the daemons"
        return self.lab.start(*self.prefix, DAEMONS / "sbin" / name, *words)

    def chronyd(self, *directives: str) -> None:
        self.daemon("chronyd", "-x", "-d", "-u", "root", *directives)

    def ntpd(self, *directives: str) -> None:
        settings = self.lab.folder / f"ntp{self.pid}.conf"
        settings.write_text("\n".join(["disable ntp", "disable kernel", "restrict 127.0.0.1", *directives, ""]))
        self.daemon("ntpd", "-n", "-c", settings)

    def ptp4l(self, *words: Word) -> None:
        self.daemon("ptp4l", "-S", "-2", "-i", "eth0", "-q", "--free_running=1", "--logAnnounceInterval=-2",
                    "--announceReceiptTimeout=10", "--logSyncInterval=-3", "--logMinDelayReqInterval=-3", *words)

    def bus(self) -> None:
        settings = self.lab.folder / "bus.conf"
        settings.write_text(BUS.format(self.lab.folder))
        self.run("mkdir", "-p", "/run/dbus", "/run/systemd/timesync")
        self.lab.start(*self.prefix, "dbus-daemon", "--nofork", "--print-address",
                       f"--config-file={settings}").await_line("unix:path")

    def note(self) -> str:
        """What doctor says of the clock. With no capabilities it skips the probes, which saves seconds."""
        checks = run(*self.prefix, "setpriv", "--bounding-set=-all", HLCTRACE, "doctor", "--format", "json").lines()
        return str(next(check["note"] for check in checks if check["name"] == "clock"))

    def await_note(self, part: str) -> str:
        return wait_for(lambda: part in (note := self.note()) and note or None, lambda: f"{part!r}: {self.note()}")

    def recorder(self, *words: Word) -> Child:
        return self.lab.attach("-p", start_subject(self.lab).pid, "--no-messages", *VALUE, "--host", "here", *words,
                               prefix=self.prefix)

    def check(self) -> Outcome:
        """--epsilon auto on a short recording."""
        recording = self.lab.folder / f"{self.pid}.hlct"
        self.recorder("-o", recording, "--force").stop().expect(CLEAN)
        return hlctrace("check", recording, "-e", "any(x)", "--epsilon", "auto")


def two_hosts(lab: Lab) -> tuple[Host, Host, str]:
    server, client = Host(lab), Host(lab)
    return server, client, join_namespaces(lab, [server, client])[0]


def bound_ms(text: str) -> float:
    found = re.search(r"within ([\d.]+) (\S+) of true time", text)
    assert found, text
    return float(found[1]) * {"s": 1e3, "ms": 1, "us": 1e-3, "µs": 1e-3}[found[2]]


def test_a_test_cannot_reach_the_daemons_of_the_machine_that_it_runs_on(lab: Lab) -> None:
    machine = Host(lab)
    machine.mock("ntpd", NTPD.format(2, "10.77.0.1", 17767), "refid=GPS")
    machine.bus()
    machine.mock("timesyncd", "10.77.0.9", 1)
    assert "says ntpd" in machine.note()
    machine.run("mkdir", "/run/scratch")
    machine.run("touch", "/run/scratch/ours")
    machine.prefix += ["TMPDIR=/run/scratch", sys.executable, "-B", ROOT / "tests/e2e/isolation.py"]
    assert not re.search("says (ntpd|systemd-timesyncd)", machine.note())
    assert machine.run("find", "/run", "-not", "-type", "d", "-not", "-path", "/run/mount/*").stdout.split() == [
        "/run/scratch/ours"]


def test_ntpds_own_figures_are_recorded(lab: Lab) -> None:
    host = Host(lab)
    host.mock("ntpd", NTPD.format(2, "10.77.0.1", 17767), "refid=GPS")
    assert "here was within 7 ms of true time (by ntpd)" in host.check().expect(CLEAN).stderr


@pytest.mark.parametrize("server", ["127.127.1.1", "LOCL"])
def test_ntpd_has_no_bound_if_its_server_has_no_source(lab: Lab, server: str) -> None:
    host = Host(lab)
    host.mock("ntpd", NTPD.format(11, "10.77.0.1", 17767), f"refid={server}")
    assert LOCAL_SERVER in host.note()


def test_timesyncds_bound_has_the_path_and_the_drift_since(lab: Lab) -> None:
    host = Host(lab)
    host.bus()
    host.mock("timesyncd", "10.77.0.9", 100)
    chosen = host.check().expect(CLEAN).stderr
    assert "by systemd-timesyncd" in chosen and 5 + 6 + 49.9 < bound_ms(chosen) < 5 + 6 + 52


def test_timesyncd_has_no_bound_if_its_server_has_no_source(lab: Lab) -> None:
    host = Host(lab)
    host.bus()
    host.mock("timesyncd", "127.127.1.1", 1)
    refusal = host.check().expect(ERROR).stderr
    assert "host here" in refusal and LOCAL_SERVER in refusal


def test_asking_does_not_start_a_stopped_timesyncd(lab: Lab) -> None:
    started = lab.folder / "started"
    (lab.folder / "org.freedesktop.timesync1.service").write_text(
        f"[D-BUS Service]\nName=org.freedesktop.timesync1\nExec=/bin/sh -c 'touch {started}; exit 1'\n")
    host = Host(lab)
    host.bus()
    assert "timesyncd" not in host.note().partition("says")[2] and not started.exists()
    run(*host.prefix, "busctl", "introspect", "org.freedesktop.timesync1", "/").expect(1)
    assert started.exists()


def test_a_clock_that_loses_its_source_during_a_live_check_is_a_doubt(lab: Lab) -> None:
    host = Host(lab)
    mock = host.mock("ntpd", NTPD.format(2, "10.77.0.1", 17767), "refid=GPS")
    live = host.recorder("-e", "any(x)", "--epsilon", "auto", "-o", lab.folder / "run.hlct")
    mock.stop()
    host.mock("ntpd", NTPD.format(5, "127.0.0.1", 0), "")
    wait_for(lambda: "has no bound" in hlctrace("check", lab.folder / "run.hlct", "-e", "any(x)",
                                                "--epsilon", "auto").stderr, "the next sample")
    assert "no bound" in " ".join(live.stop().expect(INCONCLUSIVE).stdout.split())


@pytest.mark.drill
def test_real_chronyd_has_no_bound_with_a_local_stratum_and_nor_has_its_client(lab: Lab) -> None:
    server, client, address = two_hosts(lab)
    server.chronyd("local stratum 10", "allow")
    client.chronyd(f"server {address} iburst minpoll -2 maxpoll -2")
    for host, cause in ((server, ITSELF), (client, LOCAL_SERVER)):
        host.await_note(cause)
        assert cause in host.check().expect(ERROR).stderr


@pytest.mark.drill
def test_real_chronyd_passes_on_its_servers_dispersion(lab: Lab) -> None:
    server, client, address = two_hosts(lab)
    server.mock("server", address)
    client.chronyd(f"server {address} iburst minpoll -2 maxpoll -2")
    client.await_note("says chrony")
    assert bound_ms(client.check().expect(CLEAN).stderr) > 1000 / 128


@pytest.mark.drill
def test_real_ntpd_has_no_bound_as_an_orphan_and_nor_has_its_client(lab: Lab) -> None:
    server, client, address = two_hosts(lab)
    server.ntpd("tos orphan 5 orphanwait 1")
    client.chronyd(f"server {address} iburst minpoll -2 maxpoll -2")
    server.await_note(ITSELF)
    client.await_note(LOCAL_SERVER)


@pytest.mark.drill
@pytest.mark.parametrize("has_source", [True, False])
def test_real_ntpd_has_a_bound_if_its_server_has_a_source(lab: Lab, has_source: bool) -> None:
    """An ntpd that may not steer never clears its leap alarm, unless it begins as an orphan."""
    server, client, address = two_hosts(lab)
    client.ntpd("tos orphan 14 orphanwait 1", f"server {address} iburst minpoll 0 maxpoll 0")
    client.await_note(ITSELF)
    if has_source:
        server.mock("server", address)
        assert bound_ms(client.await_note("says ntpd")) > 1000 / 128
    else:
        server.chronyd("local stratum 10", "allow")
        client.await_note(LOCAL_SERVER)


@pytest.mark.drill
def test_real_ptp4l_has_a_bound_only_from_a_traceable_grandmaster(lab: Lab) -> None:
    server, client, _ = two_hosts(lab)
    server.ptp4l("--masterOnly=1")
    client.ptp4l("--slaveOnly=1")
    client.await_note(LOCAL_SERVER)
    assert UNSYNCHRONISED in server.note()
    server.run("pmc", "-u", "-b0", "SET GRANDMASTER_SETTINGS_NP clockClass 6 clockAccuracy 0x2b "
               "offsetScaledLogVariance 0xffff currentUtcOffset 37 leap61 0 leap59 0 currentUtcOffsetValid 0 "
               "ptpTimescale 0 timeTraceable 1 frequencyTraceable 1 timeSource 0x20")
    client.await_note("says ptp4l")
    assert 10 < bound_ms(client.check().expect(CLEAN).stderr) < 1000
