"""The edges that pipes and Unix sockets give, alone and when untraced processes share them."""

import signal

import pytest

from harness import VIOLATION, Lab, wait_for
from messengers import MARK, READ, WRITE, Messenger, Recorder, Talk, exchange, messengers

pytestmark = pytest.mark.privileged

MAKERS = {
    "pipe": "os.pipe()",
    "stream": "[end.detach() for end in socketpair()]",
    "datagram": "[end.detach() for end in socketpair(type=SOCK_DGRAM)]",
    "seqpacket": "[end.detach() for end in socketpair(type=SOCK_SEQPACKET)]",
}
ALL_KINDS = pytest.mark.parametrize("kind", ["pipe", "stream", "datagram"])
STREAMS = pytest.mark.parametrize("kind", ["pipe", "stream"])


def sharing(lab: Lab, kind: str, names: str) -> list[Messenger]:
    """Processes that all hold both ends, `r` and `w`, of one channel."""
    first, *others = messengers(lab, names)
    r, w = first.do(f"r, w = {MAKERS[kind]}; '%d %d' % (r, w)").split()
    for other in others:
        other.do(f"r, w = take({first.pid}, {r}), take({first.pid}, {w})")
    return [first, *others]


def write(writer: Messenger, size: int = 4) -> None:
    writer.do(f"os.write(w, bytes({size}))", size)


def read(reader: Messenger, size: int = 4) -> None:
    reader.do(f"os.read(r, {size})", size)


@pytest.mark.parametrize("kind", MAKERS)
def test_identical_messages_awaited_or_queued(lab: Lab, kind: str) -> None:
    a, b = sharing(lab, kind, "ab")
    b.block("os.read(r, 4)", READ)
    recorder = Recorder(lab, a, b)
    write(a)
    b.finish(4)
    b.block("os.read(r, 4)", READ)
    for _ in range(3):
        write(a)
    b.finish(4)
    read(b)
    read(b)
    talk = Talk(recorder)
    assert talk.edges("b") == ["a1", "a2", "a3", "a4"]
    assert talk.peers() == {}


@STREAMS
def test_split_and_merged_reads(lab: Lab, kind: str) -> None:
    a, b, c = sharing(lab, kind, "abc")
    recorder = Recorder(lab, a, b, c)
    for writer in (a, c, a, c):
        write(writer, 10)
    for size in (4, 6, 1, 19, 10):
        read(b, size)
    assert Talk(recorder).edges("b") == ["a1", "a1", "c1", "a2", "c2"]


@ALL_KINDS
def test_bytes_from_before_the_attach_have_no_sender(lab: Lab, kind: str) -> None:
    a, b = sharing(lab, kind, "ab")
    write(a)
    write(a)
    recorder = Recorder(lab, a, b)
    write(a)
    write(a)
    for _ in range(4):
        read(b)
    assert Talk(recorder).edges("b") == [None, None, "a1", "a2"]


@ALL_KINDS
def test_an_untraced_writers_bytes_are_not_credited_to_a_target(lab: Lab, kind: str) -> None:
    a, b, stranger = sharing(lab, kind, "abx")
    recorder = Recorder(lab, a, b)
    for writers in ([a], [stranger], [stranger, a], [a]):
        for writer in writers:
            write(writer)
        for _ in writers:
            read(b)
    assert Talk(recorder).edges("b") == ["a1", None, None, "a2", "a3"]


@ALL_KINDS
def test_other_readers_traced_or_not_take_their_own_share(lab: Lab, kind: str) -> None:
    a, b, c, stranger = sharing(lab, kind, "abcx")
    recorder = Recorder(lab, a, b, c)
    for _ in range(5):
        write(a)
    for reader in (b, stranger, c, stranger, b):
        read(reader)
    talk = Talk(recorder)
    assert (talk.edges("b"), talk.edges("c")) == (["a1", "a5"], ["a3"])


@ALL_KINDS
def test_a_busy_channel_is_matched_message_by_message(lab: Lab, kind: str) -> None:
    a, b = sharing(lab, kind, "ab")
    recorder = Recorder(lab, a, b)
    b.block("sum(len(os.read(r, 4)) for _ in range(1000))", READ)
    a.do("sum(os.write(w, bytes(4)) for _ in range(1000))", 4000)
    b.finish(4000)
    assert Talk(recorder).edges("b") == [f"a{number + 1}" for number in range(1000)]


@STREAMS
def test_a_blocked_write_keeps_its_edge(lab: Lab, kind: str) -> None:
    a, b = sharing(lab, kind, "ab")
    recorder = Recorder(lab, a, b)
    a.block("os.write(w, bytes(1_000_000))", WRITE)
    read(b, 10)
    b.do("open(r, 'rb', closefd=False).read(999_990)", 999_990)
    a.finish(1_000_000)
    write(a)
    read(b)
    *during, after = Talk(recorder).edges("b")
    assert (set(during), after) == ({"a1"}, "a2")


def test_a_blocked_write_that_delivers_nothing_is_nobodys_sender(lab: Lab) -> None:
    a, b, c = sharing(lab, "pipe", "abc")
    a.do("fcntl.fcntl(w, fcntl.F_SETPIPE_SZ, 4096); import signal; "
         "signal.signal(signal.SIGUSR1, lambda *_: os.close(-1))")
    recorder = Recorder(lab, a, b, c, options=["--var", MARK, "--init", "v=0", "-e", "c.v == 1", "--epsilon", "1ms"])
    write(a, 100)
    a.block("os.write(w, bytes(4096))", WRITE)
    # The finding shows that the recorder has stopped waiting for the write to end.
    c.do("calls.mark(1); calls.mark(0)")
    recorder.tracer.await_line("iolation")
    write(c, 1)
    a.child.process.send_signal(signal.SIGUSR1)
    a.finish("OSError")
    read(b, 101)
    recorder.outcome = recorder.tracer.stop().expect(VIOLATION)
    talk = Talk(recorder)
    assert (talk.sends["a"], talk.edges("b")) == (2, ["c1"])


@STREAMS
def test_waiting_workers_get_no_edge_from_each_others_jobs(lab: Lab, kind: str) -> None:
    a, b, c, d = sharing(lab, kind, "abcd")
    recorder = Recorder(lab, a, b, c, d)
    answers = len(c.child.stdout + d.child.stdout)
    for worker in (c, d):
        worker.block("os.read(r, 9)", READ)
    write(a, 1)
    wait_for(lambda: len(c.child.stdout + d.child.stdout) == answers + 1, "a worker to take the first job")
    write(b, 2)
    senders = {worker.name: {"1": "a1", "2": "b1"}[worker.finish()] for worker in (c, d)}
    talk = Talk(recorder)
    assert {name: talk.edges(name) for name in senders} == {name: [send] for name, send in senders.items()}


@pytest.mark.parametrize("kind", ["stream", "datagram"])
def test_peeking_and_batches(lab: Lab, kind: str) -> None:
    a, b = sharing(lab, kind, "ab")
    recorder = Recorder(lab, a, b)
    a.do("calls.move_many(1, w, 2, 4)", 2)
    write(a)
    b.do("s = socket(fileno=r); s.recv(4, MSG_PEEK); s.recv(4); s.recv(4); s.recv(4, MSG_PEEK); s.recv(4)", 4)
    assert Talk(recorder).edges("b") == ["a1", "a1", "a1", "a2", "a2"]


def test_clients_that_are_gone_before_the_server_accepts(lab: Lab) -> None:
    a, b, stranger = messengers(lab, "abx")
    b.do("door = socket(AF_UNIX); door.bind('door'); door.listen()")
    recorder = Recorder(lab, a, b)
    for client in (a, stranger, a, stranger):
        client.do("s = socket(AF_UNIX); s.connect('door'); s.send(bytes(4)); s.close()")
        b.do("s = door.accept()[0]; s.recv(9); s.close()")
    a.do("s = socket(AF_UNIX); s.connect('door')")
    b.do("s = door.accept()[0]")
    exchange(b, a)
    talk = Talk(recorder)
    assert (talk.edges("b"), talk.edges("a")) == (["a1", None, "a2", None], ["b1"])
    assert talk.peers() == {"unix door": (0, 2)}


@pytest.mark.parametrize("name, shown", [("inbox", "inbox"), (r"\0inbox", "@inbox")])
def test_datagrams_sent_by_name(lab: Lab, name: str, shown: str) -> None:
    a, b, c, stranger = messengers(lab, "abcx")
    b.do(f"s = socket(AF_UNIX, SOCK_DGRAM); s.bind('{name}')")
    recorder = Recorder(lab, a, b, c)
    for sender in (a, c, stranger):
        sender.do("s = socket(AF_UNIX, SOCK_DGRAM)")
    for sender in (a, stranger, c, a):
        sender.do(f"s.sendto(b'ping', '{name}')")
    c.do(f"s.connect('{name}'); s.send(b'ping'); s.close()")
    b.do("s.recv(2); calls.move_many(0, s.fileno(), 4, 9)", 4)
    talk = Talk(recorder)
    assert talk.edges("b") == ["a1", None, "c1", "a2", "c2"]
    assert talk.peers() == {f"unix {shown}": (0, 1)}


def test_the_former_owner_of_a_path_is_not_tied_to_its_successors_datagram(lab: Lab) -> None:
    a, old, new = messengers(lab, "abc")
    recorder = Recorder(lab, a, old, new)
    a.do("s = socket(AF_UNIX, SOCK_DGRAM)")
    for server in (old, new):
        server.do("s = socket(AF_UNIX, SOCK_DGRAM); s.bind('inbox')")
        a.do("s.sendto(b'ping', 'inbox'); os.unlink('inbox')")
    for server in (old, new):
        server.do("s.recv(9)", 4)
    talk = Talk(recorder)
    assert talk.edges("b") == ["a1"] and talk.edges("c") in (["a1"], ["a2"])


def test_a_named_pipe(lab: Lab) -> None:
    a, b = messengers(lab, "ab")
    b.do("os.mkfifo('fifo'); r = os.open('fifo', os.O_RDWR)")
    recorder = Recorder(lab, a, b)
    a.do("w = os.open('fifo', os.O_WRONLY)")
    write(a)
    read(b)
    assert Talk(recorder).edges("b") == ["a1"]


@STREAMS
def test_ends_under_different_recorders_are_left_unmatched(lab: Lab, kind: str) -> None:
    a, b = sharing(lab, kind, "ab")
    write(a)
    recorders = Recorder(lab, a), Recorder(lab, b)
    write(a)
    read(b)
    read(b)
    assert Talk(*recorders).edges("b") == [None, None]


@pytest.mark.parametrize("writes", [1, 2])
@pytest.mark.parametrize("waits", [False, True])
def test_a_pipe_whose_bytes_untraced_processes_replace(lab: Lab, writes: int, waits: bool) -> None:
    a, b, stranger = sharing(lab, "pipe", "abx")
    recorder = Recorder(lab, a, b)
    if waits:
        # Of the readers that wait, the first is woken.
        stranger.block("os.read(r, 4)", READ)
        b.block("os.read(r, 4)", READ)
    write(a)
    if waits:
        stranger.finish(4)
    else:
        read(stranger)
    stranger.do(f"os.write(w, bytes({4 * writes}))")
    if waits:
        b.finish(4)
    else:
        read(b)
    for _ in range(1, writes):
        read(b)
    write(a)
    read(b)
    assert Talk(recorder).edges("b") == [*[None] * writes, "a2"]


@pytest.mark.parametrize("kind", ["SOCK_STREAM", "SOCK_DGRAM", "SOCK_SEQPACKET"])
def test_a_new_pair_of_sockets_does_not_inherit_what_a_closed_one_left_unread(lab: Lab, kind: str) -> None:
    """The kernel soon gives a new pair the memory of the last. The forked writer is not traced."""
    (a,) = messengers(lab, "a")
    a.do("os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])")
    recorder = Recorder(lab, a)
    for turn in range(20):
        a.do(f"r, w = socketpair(type={kind}); w.send(bytes(4)); [end.close() for end in (r, w)[::{(-1) ** turn}]]")
        a.do(f"r, w = socketpair(type={kind}); os.fork() or os._exit(w.send(bytes(4))); os.wait(); w.close()")
        a.do("got = r.recv(4); r.close(); got", 4)
    assert Talk(recorder).edges("a") == [None] * 20
