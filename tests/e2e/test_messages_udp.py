"""The edges that UDP gives, whatever the network does to the datagrams."""

import os

import pytest

from harness import Lab, join_namespaces
from messengers import RECVFROM, Messenger, Recorder, Talk, aim, messengers, redirect, steer_loopback, udp_socket

pytestmark = pytest.mark.privileged

UDP_SEGMENT, UDP_GRO = 103, 104
FAMILIES = pytest.mark.parametrize("address", ["127.0.0.1", "::1"])


@FAMILIES
def test_datagrams_that_are_awaited_queued_peeked_at_or_cut_short(lab: Lab, address: str) -> None:
    a, b = messengers(lab, "ab")
    aim(b, address, a)
    b.block("s.recv(99)", RECVFROM)
    recorder = Recorder(lab, a, b)
    a.do("s.sendto(b'first', to)")
    b.finish(5)
    b.block("s.recvfrom(99)[0]", RECVFROM)
    a.do("s.sendto(b'second', to)")
    b.finish(6)
    a.do("s.connect(to); s.send(b'third'); os.write(s.fileno(), b'fourth'); s.sendmsg([b'fif', b'th']); s.send(b'')")
    for line in ("s.recv(99, MSG_PEEK)", "os.read(s.fileno(), 99)", "s.recv(2)", "s.recvmsg(99)[0]", "s.recv(9)"):
        b.do(line)
    b.do("s.recv(99, MSG_DONTWAIT)", "BlockingIOError")
    talk = Talk(recorder)
    assert talk.edges("b") == ["a1", "a2", "a3", "a3", "a4", "a5", "a6"]
    assert talk.peers() == {}


@pytest.mark.parametrize("address, edges", [("127.0.0.1", ["a1", "c1", None, "a2"]), ("::1", ["a1", "c1", None, "a1"])])
def test_identical_payloads_are_told_apart_or_tied_to_the_earliest(lab: Lab, address: str, edges: list[str]) -> None:
    a, b, c, stranger = messengers(lab, "abcx")
    recorder = Recorder(lab, a, b, c)
    aim(b, address, a, c, stranger)
    for sender in (a, c, stranger, a):
        sender.do("s.sendto(b'ping', to)")
    b.do("calls.move_many(0, s.fileno(), 4, 99)", 4)
    talk = Talk(recorder)
    assert talk.edges("b") == edges
    assert list(talk.peers().values()) == [(0, 1)]


@FAMILIES
def test_a_datagram_from_before_the_attach_is_not_taken_for_an_equal_one(lab: Lab, address: str) -> None:
    a, b = messengers(lab, "ab")
    aim(b, address, a)
    a.do("s.sendto(b'ping', to)")
    recorder = Recorder(lab, a, b)
    a.do("s.sendto(b'ping', to)")
    b.do("s.recv(9); s.recv(9)")
    a.do("s.sendto(b'pong', to)")
    b.do("s.recv(9)")
    assert Talk(recorder).edges("b") == [None, "a1" if "." in address else None, "a2"]


def test_a_datagram_that_a_failed_read_discards_is_not_taken_for_the_next(lab: Lab) -> None:
    """On one CPU, the next datagram gets the memory of the last."""
    a, b, c = messengers(lab, "abc")
    for end in (a, b, c):
        end.do("os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])")
    aim(b, "127.0.0.1", a, c)
    recorder = Recorder(lab, a, b, c)
    for _ in range(4):
        a.do("s.sendto(b'aaaa', to)")
        b.do("LIBC.recv(s.fileno(), None, 4, 0)", -1)
        c.do("s.sendto(b'cccc', to)")
        b.do("s.recv(4).decode()", "cccc")
    assert Talk(recorder).edges("b") == ["c1", "c2", "c3", "c4"]


def test_lost_duplicated_and_reordered_between_two_hosts(lab: Lab) -> None:
    hosts = [lab.namespace(), lab.namespace()]
    a, b = Messenger(lab, "a", hosts[0]), Messenger(lab, "b", hosts[1])
    network = Messenger(lab, "network")
    for number, (host, end) in enumerate(zip(hosts, (a, b))):
        network.do(f"end{number} = take({end.pid}, {end.do('''tunnel('tun0')''')})")
        host.run("sh", "-c", f"ip link set tun0 up && ip address add 10.78.0.{number + 1}/24 dev tun0")
    aim(b, "10.78.0.2", a)
    recorders = Recorder(lab, a), Recorder(lab, b)
    a.do("s.connect(to); calls.move_many(1, s.fileno(), 4, 5)", 4)
    network.do("ipv4 = (packet for packet in iter(lambda: os.read(end0, 999), b'') if packet[0] >> 4 == 4); "
               "packets = [next(ipv4) for _ in range(4)]; [os.write(end1, packets[i]) for i in (3, 0, 2, 2)]")
    b.do("[len(s.recv(9)) for _ in range(4)]", [5] * 4)
    assert Talk(*recorders).edges("b") == ["a4", "a1", "a3", "a3"]


def test_a_multicast_has_a_receive_on_every_member(lab: Lab) -> None:
    hosts = [lab.namespace(), lab.namespace()]
    addresses = join_namespaces(lab, hosts)
    a, b, c, d = [Messenger(lab, name, hosts[name in "cd"]) for name in "abcd"]
    for member in (b, c, d):
        udp_socket(member, "0.0.0.0")
        member.do("s.setsockopt(SOL_SOCKET, SO_REUSEADDR, 1); s.bind(('239.1.1.1', 7005)); s.setsockopt(SOL_IP, "
                  f"IP_ADD_MEMBERSHIP, inet_aton('239.1.1.1') + inet_aton('{addresses[member is not b]}'))")
    udp_socket(a, "0.0.0.0")
    a.do(f"s.setsockopt(SOL_IP, IP_MULTICAST_IF, inet_aton('{addresses[0]}'))")
    recorder = Recorder(lab, a, b, c, d)
    for _ in range(2):
        a.do("s.sendto(b'all', ('239.1.1.1', 7005))")
        for member in (b, c, d):
            member.do("s.recv(9)", 3)
    talk = Talk(recorder)
    assert talk.sends["a"] == 2
    assert [talk.edges(name) for name in "bcd"] == [["a1", "a2"]] * 3


def test_segmented_and_merged_datagrams(lab: Lab) -> None:
    a, b = messengers(lab, "ab")
    aim(b, "127.0.0.1", a)
    recorder = Recorder(lab, a, b)
    a.do(f"s.setsockopt(SOL_UDP, {UDP_SEGMENT}, 100); s.sendto(bytes(250), to)")
    b.do("[len(s.recv(999)) for _ in range(3)]", [100, 100, 50])
    b.do(f"s.setsockopt(SOL_UDP, {UDP_GRO}, 1)")
    # Another size, since the kernel may hand out the ids of the first call's segments again.
    a.do(f"s.setsockopt(SOL_UDP, {UDP_SEGMENT}, 120); s.sendto(bytes(250), to)")
    b.do("s.recv(999)", 250)
    assert Talk(recorder).edges("b") == ["a1", "a2", "a3", "a4"]


@FAMILIES
def test_fragments(lab: Lab, address: str) -> None:
    host = lab.namespace()
    host.run("ip", "link", "set", "lo", "mtu", 1280)
    a, b = Messenger(lab, "a", host), Messenger(lab, "b", host)
    recorder = Recorder(lab, a, b)
    aim(b, address, a)
    for letter in "xy":
        a.do(f"s.sendto(b'{letter}' * 5000, to)")
        b.do("s.recv(9999)", 5000)
    assert Talk(recorder).edges("b") == ["a1", "a2"]


def test_two_readers_of_one_socket_each_get_their_own(lab: Lab) -> None:
    a, b, c = messengers(lab, "abc")
    aim(b, "127.0.0.1", a)
    c.share(b, "s")
    recorder = Recorder(lab, a, b, c)
    for reader in (b, c):
        reader.block("s.recv(9)", RECVFROM)
    for size, reader in ((1, b), (2, c)):
        a.do(f"s.sendto(bytes({size}), to)")
        reader.finish(size)
    talk = Talk(recorder)
    assert (talk.edges("b"), talk.edges("c")) == (["a1"], ["a2"])


def test_a_flood_is_matched_datagram_by_datagram(lab: Lab) -> None:
    a, b = messengers(lab, "ab")
    aim(b, "127.0.0.1", a)
    recorder = Recorder(lab, a, b)
    b.block("[int(data) for data in iter(lambda: s.recv(9), b'end')]", RECVFROM)
    a.do("len([s.sendto(b'%5d' % (n + 1), to) for n in range(150)]); s.sendto(b'end', to)")
    numbers = [*b.finish().strip("[]").split(", "), "151"]
    edges = Talk(recorder).edges("b")
    assert len(edges) == len(numbers) and sum(map(bool, edges)) > 100
    assert all(edge in (None, f"a{number}") for edge, number in zip(edges, numbers))


def test_datagrams_that_another_cpu_delivers(lab: Lab) -> None:
    host = lab.namespace()
    cpus = os.sched_getaffinity(0)
    steer_loopback(host, max(cpus))
    a, b = Messenger(lab, "a", host), Messenger(lab, "b", host)
    aim(b, "127.0.0.1", a)
    for end in (a, b):
        end.do(f"os.sched_setaffinity(0, [{min(cpus)}])")
    recorder = Recorder(lab, a, b)
    b.block("sum(s.sendto(*s.recvfrom(9)) for _ in range(2000))", RECVFROM)
    a.do("sum(s.sendto(b'token', to) and len(s.recv(9)) for _ in range(2000))", 10_000)
    b.finish(10_000)
    talk = Talk(recorder)
    for receiver, sender in (("a", "b"), ("b", "a")):
        assert talk.edges(receiver) == [f"{sender}{number + 1}" for number in range(2000)]


def test_a_request_and_its_reply_through_nat(lab: Lab) -> None:
    host = lab.namespace()
    a, b = Messenger(lab, "a", host), Messenger(lab, "b", host)
    redirect(host, "udp", aim(b, "127.0.0.1", a))
    recorder = Recorder(lab, a, b)
    for _ in range(2):
        a.do("s.sendto(b'ping', ('127.0.0.2', 80))")
        b.do("s.sendto(*s.recvfrom(9))")
        a.do("s.recvfrom(9)[1]", ("127.0.0.2", 80))
    talk = Talk(recorder)
    assert (talk.edges("b"), talk.edges("a")) == (["a1", "a2"], ["b1", "b2"])


@pytest.mark.parametrize("traced, edge", [("ad", None), ("abcd", "c1")])
@pytest.mark.parametrize("bridged", [False, True])
def test_twin_networks_do_not_share_datagrams(lab: Lab, bridged: bool, traced: str, edge: str | None) -> None:
    ends = {}
    for names in ("ab", "cd"):
        hosts = [lab.namespace(), lab.namespace()] if bridged else [lab.namespace()] * 2
        if bridged:
            join_namespaces(lab, hosts)
        for number, (name, host) in enumerate(zip(names, hosts)):
            host.run("ip", "address", "add", f"fd00::{number + 1}/64", "dev", "eth0" if bridged else "lo", "nodad")
            ends[name] = Messenger(lab, name, host)
            ends[name].do(f"s = socket(AF_INET6, SOCK_DGRAM); s.bind(('fd00::{number + 1}', 7000))")
        # Address resolution would hold the next one back.
        ends[names[0]].do("s.sendto(b'hello', ('fd00::2', 7000))")
        ends[names[1]].do("s.recv(9)")
    recorder = Recorder(lab, *(ends[name] for name in traced))
    for sender, receiver in (("a", "b"), ("c", "d")):
        ends[receiver].block("s.recv(9)", RECVFROM)
        ends[sender].do("s.sendto(b'token', ('fd00::2', 7000))")
        ends[receiver].finish(5)
    assert Talk(recorder).edges("d") == [edge]
