"""TCP through io_uring, where the kernel moves the bytes at a time of its own choosing."""

import pytest

from harness import CLEAN, VIOLATION, Lab
from messengers import MARK, Messenger, Recorder, Talk, connect, exchange, messengers

pytestmark = pytest.mark.privileged

READ, WRITE, SEND, RECV, SEND_ZC = 22, 23, 26, 27, 47
FIXED_FILE, LINK, ASYNC = 0x1, 0x4, 0x10
SQPOLL, SINGLE_ISSUER, DEFER_TASKRUN = 0x2, 0x1000, 0x2000


def pair(lab: Lab, setup: int = 0) -> tuple[Messenger, Messenger]:
    a, b = messengers(lab, "ab")
    connect(a, b)
    for end in (a, b):
        end.do(f"fd = s.fileno(); calls.ring_open(fd, {setup})", 0)
    return a, b


def test_plain_registered_and_threaded_requests(lab: Lab) -> None:
    a, b = pair(lab)
    recorder = Recorder(lab, a, b)
    ways = [(SEND, RECV, "fd", 0), (WRITE, READ, "fd", 0), (SEND, RECV, "0", FIXED_FILE), (SEND, RECV, "fd", ASYNC),
            (SEND_ZC, RECV, "fd", 0)]
    for send, receive, file, flags in ways:
        a.do(f"calls.ring_queue({send}, {file}, 7, {flags}); calls.ring_submit(1); calls.ring_reap()", 7)
        b.do(f"calls.ring_queue({receive}, {file}, 99, {flags}); calls.ring_submit(1); calls.ring_reap()", 7)
    b.do("s.send(bytes(1))")
    assert Talk(recorder).edges("b") == ["a1", "a2", "a3", "a4", "a5"]


@pytest.mark.parametrize("flags", [0, LINK])
def test_sends_of_one_batch_are_told_apart(lab: Lab, flags: int) -> None:
    a, b = pair(lab)
    recorder = Recorder(lab, a, b)
    a.do(f"calls.ring_queue({SEND}, fd, 3, {flags}); calls.ring_queue({SEND}, fd, 4, 0); calls.ring_submit(2)", 2)
    b.do("s.recv(3)", 3)
    b.do("s.recv(4)", 4)
    assert Talk(recorder).edges("b") == ["a1", "a2"]


def test_receives_of_one_batch_are_told_apart(lab: Lab) -> None:
    a, b = pair(lab)
    recorder = Recorder(lab, a, b)
    for size in (3, 4, 5):
        a.do(f"s.send(bytes({size}))")
    b.do(f"calls.ring_queue({RECV}, fd, 3, 0); calls.ring_queue_peek(fd, 4); calls.ring_queue({RECV}, fd, 4, 0); "
         f"calls.ring_queue({RECV}, fd, 5, 0); calls.ring_submit(4)", 4)
    assert Talk(recorder).edges("b") == ["a1", "a2", "a2", "a3"]


def test_a_read_between_a_workers_copy_and_its_completion(lab: Lab) -> None:
    a, b = pair(lab, SINGLE_ISSUER | DEFER_TASKRUN)
    recorder = Recorder(lab, a, b)
    a.do("s.send(bytes(3))")
    b.do(f"import select; calls.ring_queue({RECV}, fd, 3, {ASYNC}); calls.ring_submit(0)", 1)
    b.until("not select.select([s], [], [], 0)[0]")
    a.do("s.send(bytes(4))")
    b.do("s.recv(4)", 4)
    b.do("calls.ring_submit(1); calls.ring_reap()", 3)
    assert Talk(recorder).edges("b") == ["a2", "a1"]


def test_a_peek_is_tied_to_the_bytes_that_it_saw(lab: Lab) -> None:
    a, b = pair(lab)
    c = Messenger(lab, "c")
    c.share(b, "s")
    recorder = Recorder(lab, a, b, c)
    exchange(a, c)
    a.do("s.send(bytes(5))")
    b.do("calls.ring_queue_peek(fd, 5); calls.ring_submit(1); calls.ring_reap()", 5)
    assert Talk(recorder).edges("b") == ["a2"]


def test_a_multishot_receive_from_before_the_attach(lab: Lab) -> None:
    a, b = pair(lab)
    b.do("calls.ring_queue_multishot(fd); calls.ring_submit(1); calls.ring_reap()", 0)
    recorder = Recorder(lab, a, b)
    for size in (3, 4, 5):
        a.do(f"s.send(bytes({size}))")
        b.do("calls.ring_reap()", size)
    exchange(b, a)
    assert Talk(recorder).edges("b") == ["a1", "a2", "a3"]


@pytest.mark.parametrize("call, verdict", [("submit(1)", CLEAN), ("ready()", VIOLATION), ("poll()", VIOLATION)])
def test_bytes_that_were_copied_behind_the_programs_back_order_nothing(lab: Lab, call: str, verdict: int) -> None:
    a, b = pair(lab)
    recorder = Recorder(lab, a, b, options=["--var", MARK, "--init", "v=0"])
    b.do(f"calls.ring_queue({RECV}, fd, 99, 0); calls.ring_submit(0)", 1)
    a.do("calls.mark(1); calls.mark(0); s.send(bytes(1))")
    b.until("calls.ring_ready() == 1")
    b.do(f"calls.ring_{call}; os.write(os.open(os.devnull, os.O_WRONLY), b'.'); calls.mark(1)")
    b.do("calls.ring_reap(); s.send(bytes(1))")
    talk = Talk(recorder)
    assert talk.edges("b") == ["a1"]
    talk.check("count(v) >= 2").expect(verdict)


def test_a_completion_that_is_consumed_without_waiting_orders_the_next_update(lab: Lab) -> None:
    a, b = pair(lab)
    recorder = Recorder(lab, a, b, options=["--var", MARK, "--init", "v=0"])
    a.do("calls.mark(1); calls.mark(0); s.send(bytes(1))")
    b.do(f"calls.ring_queue({RECV}, fd, 99, 0); calls.ring_submit(0)", 1)
    b.until("calls.ring_ready() == 1")
    b.do("calls.ring_reap(); calls.mark(1); calls.mark(0); s.send(bytes(1))")
    Talk(recorder).check("count(v) >= 2").expect(CLEAN)


def test_a_polling_thread_receives_but_cannot_stamp_a_send(lab: Lab) -> None:
    a, b = pair(lab, SQPOLL)
    recorder = Recorder(lab, a, b)
    a.do("s.send(bytes(2))")
    b.do(f"calls.ring_queue({RECV}, fd, 99, 0); calls.ring_submit(1); calls.ring_reap()", 2)
    b.do(f"calls.ring_queue({SEND}, fd, 3, 0); calls.ring_submit(1); calls.ring_reap()", 3)
    a.do("s.recv(3)", 3)
    exchange(b, a)
    talk = Talk(recorder)
    assert (talk.edges("b"), talk.edges("a")) == (["a1"], [None, "b1"])


def test_other_transports_are_counted_as_unmatched(lab: Lab) -> None:
    (a,) = messengers(lab, "a")
    a.do("r, w = os.pipe(); calls.ring_open(r, 0)", 0)
    recorder = Recorder(lab, a)
    a.do(f"os.write(w, bytes(4)); calls.ring_queue({READ}, r, 99, 0); calls.ring_submit(1); calls.ring_reap()", 4)
    assert Talk(recorder).edges("a") == [None]
