"""The edges that TCP gives, call by call."""

import signal

import pytest

from harness import CLEAN, VIOLATION, Lab, dump, join_namespaces
from messengers import (MARK, RECVFROM, SENDTO, Messenger, Recorder, Talk, connect, exchange, listen, messengers,
                        redirect)

pytestmark = pytest.mark.privileged


@pytest.mark.parametrize("bound, dialled", [("127.0.0.1", "127.0.0.1"), ("::1", "::1"), ("::", "127.0.0.1")])
def test_connections_from_before_and_after_the_attach(lab: Lab, bound: str, dialled: str) -> None:
    a, b = messengers(lab, "ab")
    port = listen(b, bound, f"dualstack_ipv6={bound == '::'}")
    connect(a, b, dialled, port)
    exchange(a, b)
    recorder = Recorder(lab, a, b)
    for _ in range(2):
        exchange(a, b)
        exchange(b, a)
        connect(a, b, dialled, port)
    talk = Talk(recorder)
    assert (talk.edges("b"), talk.edges("a")) == (["a1", "a2"], ["b1", "b2"])
    assert talk.peers() == {}


def test_every_call_of_the_read_and_write_families(lab: Lab) -> None:
    a, b = messengers(lab, "ab")
    connect(a, b)
    a.do("f = os.memfd_create('data'); os.write(f, bytes(6))")
    recorder = Recorder(lab, a, b)
    pairs = [
        ("os.write(s.fileno(), bytes(6))", "os.read(s.fileno(), 99)"),
        ("os.writev(s.fileno(), [bytes(2), bytes(4)])", "os.readv(s.fileno(), [bytearray(1), bytearray(99)])"),
        ("os.pwritev(s.fileno(), [bytes(6)], -1, os.RWF_DSYNC)", "os.preadv(s.fileno(), [bytearray(9)], -1, 1)"),
        ("s.sendmsg([bytes(3), bytes(3)])", "s.recvmsg(99)[0]"),
        ("2 * calls.move_many(1, s.fileno(), 3, 2)", "2 * calls.move_many(0, s.fileno(), 3, 2)"),
        ("os.sendfile(s.fileno(), f, 0, 6)", "s.recv_into(bytearray(6), 6, MSG_TRUNC)"),
    ]
    for send, receive in pairs:
        a.do(send, 6)
        b.do(receive, 6)
    talk = Talk(recorder)
    assert talk.edges("b") == [f"a{number + 1}" for number in range(len(pairs))]
    assert [event["bytes"] for event in talk.of("b", "recv")] == [6] * len(pairs)


def test_splice_sends_and_receives_up_to_the_end_of_the_stream(lab: Lab) -> None:
    a, b = messengers(lab, "ab")
    connect(a, b)
    a.do("r, w = os.pipe(); os.write(w, bytes(10))")
    b.do("r, w = os.pipe()")
    recorder = Recorder(lab, a, b)
    a.do("os.splice(r, s.fileno(), 4)", 4)
    b.do("os.splice(s.fileno(), w, 99)", 4)
    a.do("s.setsockopt(SOL_TCP, TCP_CORK, 1); os.splice(r, s.fileno(), 6); s.close()")
    b.do("os.splice(s.fileno(), w, 99)", 6)
    talk = Talk(recorder)
    assert talk.edges("b") == ["a1", "a2"]
    assert talk.check("false").summary["weakened"] == 0


def test_a_receive_depends_on_the_send_of_its_last_byte(lab: Lab) -> None:
    a, b = messengers(lab, "ab")
    connect(a, b)
    recorder = Recorder(lab, a, b)
    for _ in range(5):
        a.do("s.send(bytes(10))")
    for size, flags in [(4, 0), (6, 0), (21, "MSG_PEEK"), (1, 0), (19, 0), (1, "MSG_PEEK"), (20, 0)]:
        b.do(f"s.recv({size}, MSG_WAITALL | {flags})", size)
    assert Talk(recorder).edges("b") == ["a1", "a1", "a4", "a2", "a3", "a4", "a5"]


def test_calls_and_bytes_from_before_the_attach(lab: Lab) -> None:
    a, b = messengers(lab, "ab")
    connect(a, b)
    b.do("s.send(bytes(3))")
    b.block("s.recv(99)", RECVFROM)
    recorder = Recorder(lab, a, b)
    a.do("s.send(bytes(5))")
    b.finish(5)
    b.do("s.send(bytes(4))")
    a.do("s.recv(3)", 3)
    a.do("s.recv(4)", 4)
    talk = Talk(recorder)
    assert (talk.edges("b"), talk.edges("a")) == (["a1"], [None, "b1"])


def test_failed_calls_are_not_events(lab: Lab) -> None:
    a, b = messengers(lab, "ab")
    connect(a, b)
    a.do("s.shutdown(SHUT_WR)")
    recorder = Recorder(lab, a, b)
    for _ in range(20):
        a.do("s.send(bytes(5))", "BrokenPipeError")
        a.do("s.recv(5, MSG_DONTWAIT)", "BlockingIOError")
    b.do("s.recv(5)", 0)
    talk = Talk(recorder)
    assert talk.edges("a") == talk.edges("b") == []
    # A call that the scheduler holds up for long enough is recorded before its result is known.
    assert talk.sends["a"] < 5 and all(event["bytes"] == 0 for event in talk.of("a", "send"))


def test_a_blocked_send_neither_stalls_findings_nor_loses_its_edge(lab: Lab) -> None:
    a, b = messengers(lab, "ab")
    connect(a, b)
    recorder = Recorder(lab, a, b, options=["--var", MARK, "--init", "v=0", "-e", "b.v == 1", "--epsilon", "1ms"])
    a.block("s.send(bytes(20_000_000))", SENDTO)
    b.do("s.recv(100); calls.mark(1); calls.mark(0)")
    recorder.tracer.await_line("iolation")
    b.do("s.recv(19_999_900, MSG_WAITALL)", 19_999_900)
    a.finish(20_000_000)
    exchange(a, b)
    recorder.outcome = recorder.tracer.stop().expect(VIOLATION)
    talk = Talk(recorder)
    assert talk.edges("b") == ["a1", "a1", "a2"]
    assert talk.of("a", "send")[0]["bytes"] == 0


@pytest.mark.parametrize("before_reading, verdict", [(False, CLEAN), (True, VIOLATION)])
def test_only_reading_a_message_orders_what_follows(lab: Lab, before_reading: bool, verdict: int) -> None:
    a, b = messengers(lab, "ab")
    connect(a, b)
    recorder = Recorder(lab, a, b, options=["--var", MARK, "--init", "v=0"])
    a.do("calls.mark(1); calls.mark(0); s.send(bytes(1))")
    b.do("calls.mark(1); s.recv(1)" if before_reading else "s.recv(1); calls.mark(1)")
    Talk(recorder).check("count(v) >= 2").expect(verdict)


def test_a_send_that_connects_or_follows_a_nonblocking_connect(lab: Lab) -> None:
    host = lab.namespace()
    host.run("sh", "-c", "echo 0x607 > /proc/sys/net/ipv4/tcp_fastopen")
    a, b = Messenger(lab, "a", host), Messenger(lab, "b", host)
    address = ("127.0.0.1", listen(b))
    recorder = Recorder(lab, a, b)
    openings = [
        f"s.setblocking(False); s.connect_ex({address}); s.setblocking(True); s.send(bytes(5))",
        f"s.sendto(bytes(5), MSG_FASTOPEN, {address})",
        f"s.setsockopt(SOL_TCP, 30, 1); s.connect({address}); s.send(bytes(5))",  # TCP_FASTOPEN_CONNECT
    ]
    for opening in openings:
        a.do(f"s = socket(); {opening}", 5)
        b.do("s = door.accept()[0]; s.recv(5)", 5)
        exchange(b, a)
        exchange(a, b)
    talk = Talk(recorder)
    assert talk.edges("b") == [f"a{number}" for number in range(1, 7)]
    assert talk.edges("a") == ["b1", "b2", "b3"]


def test_messages_that_do_not_fit_the_ring_are_counted(lab: Lab) -> None:
    a, b = messengers(lab, "ab")
    connect(a, b)
    recorder = Recorder(lab, a, b, options=["--ring-size", "4K"])
    recorder.tracer.process.send_signal(signal.SIGSTOP)
    a.do("sum(s.send(bytes(1)) for _ in range(500))", 500)
    b.do("sum(len(s.recv(1)) for _ in range(500))", 500)
    recorder.tracer.process.send_signal(signal.SIGCONT)
    recorder.tracer.stop()
    events = dump(recorder.path)
    for proc in "ab":
        own = [event for event in events if event["proc"] == proc]
        lost = sum(event.get("lost", 0) for event in own)
        assert lost > 0 and lost + sum("peer" in event for event in own) == 500


def test_a_protocol_that_cannot_be_matched_still_names_its_peer(lab: Lab) -> None:
    a, b = messengers(lab, "ab")
    b.do("door = socket(proto=IPPROTO_MPTCP); door.bind(('127.0.0.1', 7007)); door.listen()")
    a.do("s = socket(proto=IPPROTO_MPTCP); s.connect(('127.0.0.1', 7007))")
    b.do("s = door.accept()[0]")
    recorder = Recorder(lab, a, b)
    exchange(b, a)
    talk = Talk(recorder)
    assert (talk.edges("a"), talk.peers()) == ([None], {"tcp 127.0.0.1:7007": (0, 1)})


def forge_connection(a: Messenger, b: Messenger, first_seq: int) -> None:
    a.do(f"s = forged(7001, 7002, {first_seq}, 500)")
    b.do(f"s = forged(7002, 7001, 500, {first_seq}); thaw(s)")
    a.do("thaw(s)")


def test_sequence_numbers_wrap(lab: Lab) -> None:
    a, b = messengers(lab, "ab")
    forge_connection(a, b, 2**32 - 15)
    recorder = Recorder(lab, a, b)
    for _ in range(3):
        a.do("s.send(bytes(10))")
    for size in (10, 5, 1, 4, 10):
        b.do(f"s.recv({size}, MSG_WAITALL)", size)
    assert Talk(recorder).edges("b") == ["a1", "a2", "a2", "a2", "a3"]


def test_equal_addresses_and_numbers_in_two_namespaces_are_two_connections(lab: Lab) -> None:
    here, there = lab.namespace(), lab.namespace()
    a, b, c, d = [Messenger(lab, name, host) for name, host in zip("abcd", (here, here, there, there))]
    forge_connection(a, b, 1000)
    forge_connection(c, d, 1000)
    recorder = Recorder(lab, a, b, d)
    exchange(a, b)
    exchange(c, d)
    talk = Talk(recorder)
    assert (talk.edges("b"), talk.edges("d")) == (["a1"], [None])


def test_a_reused_port_is_another_connection(lab: Lab) -> None:
    a, b, stranger = messengers(lab, "abx")
    port = listen(b)
    recorder = Recorder(lab, a, b)
    for client in (a, stranger, a):
        client.do(f"s = create_connection(('127.0.0.1', {port}), source_address=('127.0.0.1', 7003))")
        b.do("s = door.accept()[0]")
        exchange(client, b)
        client.do("s.setsockopt(SOL_SOCKET, SO_LINGER, struct.pack('ii', 1, 0)); s.close()")
    talk = Talk(recorder)
    assert talk.edges("b") == ["a1", None, "a2"]
    assert talk.peers() == {"tcp 127.0.0.1:7003": (0, 1)}


def test_processes_that_share_a_socket_get_their_own_bytes(lab: Lab) -> None:
    a, b, c, d, stranger = messengers(lab, "abcdx")
    connect(a, b)
    for sharer, owner in ((c, a), (stranger, a), (d, b)):
        sharer.share(owner, "s")
    recorder = Recorder(lab, a, b, c, d)
    for sender, receiver in ((a, b), (c, d), (stranger, b), (c, b), (a, d)):
        exchange(sender, receiver)
    talk = Talk(recorder)
    assert (talk.edges("b"), talk.edges("d")) == (["a1", None, "c2"], ["c1", "a2"])


def test_racing_senders_never_get_each_others_edges(lab: Lab) -> None:
    a, b, c = messengers(lab, "abc")
    connect(a, b)
    c.share(a, "s")
    recorder = Recorder(lab, a, b, c)
    for sender in (a, c):
        sender.child.tell(f"sum(s.send(b'{sender.name}' * 8) for _ in range(400))")
    writers = b.do("''.join(chr(s.recv(8, MSG_WAITALL)[0]) for _ in range(800))")
    edges = Talk(recorder).edges("b")
    assert len(edges) == 800 and any(edges)
    for index, edge in enumerate(edges):
        # Sends that overlapped may be dropped, which lowers the numbers of later ones.
        assert edge is None or int(edge[1:]) <= writers[:index + 1].count(edge[0])


@pytest.mark.parametrize("translated", [False, True])
def test_two_hosts_with_a_recorder_each(lab: Lab, translated: bool) -> None:
    hosts = [lab.namespace(), lab.namespace()]
    addresses = join_namespaces(lab, hosts)
    if translated:
        hosts[0].run("nft", "add table ip nat; add chain ip nat out { type nat hook postrouting priority 100; }; "
                     f"add rule ip nat out ip protocol tcp snat to {addresses[0]}:7004")
    a, b = Messenger(lab, "a", hosts[0]), Messenger(lab, "b", hosts[1])
    connect(a, b, addresses[1])
    assert (b.do("s.getpeername()[1]") == "7004") == translated
    recorders = Recorder(lab, a), Recorder(lab, b)
    for _ in range(2):
        exchange(a, b)
        exchange(b, a)
    talk = Talk(*recorders)
    assert (talk.edges("b"), talk.edges("a")) == (["a1", "a2"], ["b1", "b2"])


def test_messages_that_cross_on_their_way_through_nat(lab: Lab) -> None:
    host = lab.namespace()
    a, b = Messenger(lab, "a", host), Messenger(lab, "b", host)
    redirect(host, "tcp", listen(b))
    recorder = Recorder(lab, a, b)
    connect(a, b, "127.0.0.2", 80)
    for line in ("s.send(bytes(5))", "s.recv(5)"):
        for end in (a, b):
            end.do(line, 5)
    talk = Talk(recorder)
    assert (talk.edges("b"), talk.edges("a")) == (["a1"], ["b1"])


def test_a_waiting_read_is_not_tied_to_what_a_rival_took_meanwhile(lab: Lab) -> None:
    a, b, c, d, stranger = messengers(lab, "abcdx")
    connect(a, b)
    for sharer, owner in ((c, a), (stranger, a), (d, b)):
        sharer.share(owner, "s")
    recorder = Recorder(lab, a, b, c, d)
    a.do("s.send(bytes(4))")
    # With this mark, bytes that arrive wake nobody until there are enough for the waiting read.
    b.do("s.setsockopt(SOL_SOCKET, SO_RCVLOWAT, 4)")
    b.block("s.recv(8, MSG_WAITALL)", RECVFROM)
    c.do("s.send(bytes(2))")
    d.do("s.recv(2)", 2)
    stranger.do("s.send(bytes(4))")
    b.finish(8)
    talk = Talk(recorder)
    assert talk.edges("d") == ["c1"] and talk.edges("b") in ([None], ["a1"])


def test_a_waiting_peek_that_a_rival_overtakes_is_not_tied_to_bytes_it_never_saw(lab: Lab) -> None:
    a, b, rival = messengers(lab, "abx")
    connect(a, b)
    rival.share(b, "s")
    recorder = Recorder(lab, a, b)
    a.do("s.setsockopt(IPPROTO_TCP, TCP_NODELAY, 1); s.send(b'1111')")
    b.do("s.setsockopt(SOL_SOCKET, SO_RCVLOWAT, 8)")
    b.block("s.recv(8, MSG_PEEK | MSG_WAITALL).decode()", RECVFROM)
    rival.do("s.recv(4)", 4)
    a.do("s.send(b'2222'); s.send(b'3333')")
    assert "11112222" in b.finish()
    assert Talk(recorder).edges("b") in ([None], ["a1"], ["a2"])
