"""Peeks that look past the front of a socket's queue, which must not be tied to the send that is there."""

import pytest

from harness import Lab
from messengers import Messenger, Recorder, Talk, aim, connect, messengers

pytestmark = pytest.mark.privileged

SO_PEEK_OFF = 42


def two_writers(lab: Lab, kind: str) -> list[Messenger]:
    """`a` and `c` share a socket `s`, and `b` has its other end."""
    a, b, c = messengers(lab, "abc")
    if kind == "tcp":
        connect(a, b)
    elif kind == "udp":
        aim(b, "127.0.0.1", a)
        a.do("s.connect(to)")
    else:
        a.do(f"s, other = socketpair(type={kind})")
        b.share(a, "other")
    c.share(a, "s")
    return [a, b, c]


@pytest.mark.parametrize("kind", ["tcp", "udp", "SOCK_STREAM", "SOCK_DGRAM", "SOCK_SEQPACKET"])
def test_a_peek_at_an_offset(lab: Lab, kind: str) -> None:
    a, b, c = two_writers(lab, kind)
    b.child.tell(f"s.setsockopt(SOL_SOCKET, {SO_PEEK_OFF}, 4)")
    skips = b.child.read_line() == "None"
    assert skips or kind == "tcp"  # which has the option from Linux 6.9 on
    recorder = Recorder(lab, a, b, c)
    a.do("s.send(b'aaaa')")
    c.do("s.send(b'cccc')")
    b.do("s.recv(4, MSG_PEEK).decode()", "cccc" if skips else "aaaa")
    b.do("(s.recv(4) + s.recv(4)).decode()", "aaaacccc")
    assert Talk(recorder).edges("b") == [None if skips else "a1", "a1", "c1"]


@pytest.mark.parametrize("kind", ["tcp", "SOCK_STREAM"])
def test_a_peek_past_urgent_data(lab: Lab, kind: str) -> None:
    a, b, c = two_writers(lab, kind)
    recorder = Recorder(lab, a, b, c)
    a.do("s.send(b'a', MSG_OOB)")
    c.do("s.send(b'c')")
    b.do("s.recv(1, MSG_PEEK).decode()", "c")
    b.do("s.recv(1).decode()", "c")
    a.do("s.send(b'a')")
    b.do("s.recv(1, MSG_PEEK).decode()", "a")
    assert Talk(recorder).edges("b") in ([None, "c1", "a2"], [None, None, "a2"])
