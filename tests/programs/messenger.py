"""A target that runs each line of its input as Python, and answers with the value.

It talks to the test by vmsplice, which makes no events, so that a recording holds only what the test asked for.
"""

import ctypes
import fcntl
import os
import socket
import struct
import sys

LIBC = ctypes.CDLL(None, use_errno=True)
PIDFD_GETFD = 438
TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x1, 0x1000
TCP_REPAIR, TCP_REPAIR_QUEUE, TCP_QUEUE_SEQ = 19, 20, 21
RECEIVE_QUEUE, SEND_QUEUE = 1, 2
ETH_P_ALL = 0x3


def checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def take(pid: int, fd: int) -> int:
    """A copy of another messenger's descriptor."""
    return checked(LIBC.syscall(PIDFD_GETFD, os.pidfd_open(pid), fd, 0))


def tunnel(name: str) -> int:
    fd = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(fd, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TUN | IFF_NO_PI))
    return fd


def tap(interface: str) -> socket.socket:
    made = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
    made.bind((interface, ETH_P_ALL))
    return made


def next_options(tapped: socket.socket, payload: bytes) -> str:
    """The TCP options, in hexadecimal, of the next IPv4 packet that carries the payload."""
    while not (packet := tapped.recv(9999)).endswith(payload):
        pass
    return packet[40:-len(payload)].hex()


def forged(port: int, peer_port: int, send_seq: int, receive_seq: int) -> socket.socket:
    """One end of a loopback connection with chosen sequence numbers, made without a handshake."""
    made = socket.socket()
    made.setsockopt(socket.SOL_TCP, TCP_REPAIR, 1)
    for queue, seq in ((SEND_QUEUE, send_seq), (RECEIVE_QUEUE, receive_seq)):
        made.setsockopt(socket.SOL_TCP, TCP_REPAIR_QUEUE, queue)
        made.setsockopt(socket.SOL_TCP, TCP_QUEUE_SEQ, struct.pack("I", seq))
    made.bind(("127.0.0.1", port))
    made.connect(("127.0.0.1", peer_port))
    return made


def thaw(made: socket.socket) -> None:
    made.setsockopt(socket.SOL_TCP, TCP_REPAIR, 0)


def vmsplice(fd: int, buffer: "ctypes.Array[ctypes.c_char]") -> int:
    vector = struct.pack("PN", ctypes.addressof(buffer), len(buffer))
    return checked(LIBC.vmsplice(fd, vector, 1, 0))


def main() -> None:
    names = {**vars(socket), **globals(), "socket": socket.socket, "calls": ctypes.CDLL(sys.argv[1])}
    line = ctypes.create_string_buffer(4096)
    answers = []  # the pipe borrows their pages
    while size := vmsplice(0, line):
        *statements, last = line.raw[:size].decode().strip().split("; ")
        try:
            code = compile(last, "line", "eval")
        except SyntaxError:
            code = compile(last, "line", "exec")
        try:
            exec("\n".join(statements), names)
            value = eval(code, names)
        except OSError as failure:
            value = type(failure).__name__
        text = f"{len(value) if isinstance(value, bytes) else value}\n".encode()
        answers.append(ctypes.create_string_buffer(text, len(text)))
        vmsplice(1, answers[-1])


main()
