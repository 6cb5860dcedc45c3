"""Stands in for a time server or daemon, and never touches the clock. It prints "ready" once it can be asked.

    time_mock.py server ADDRESS            an NTP server of stratum 1 that calls this host's clock GPS
    time_mock.py ntpd SYSTEM PEER          answers control messages with these two lists of variables
    time_mock.py timesyncd REFERENCE AGE   owns timesyncd's name on the system bus; its last exchange is AGE s old
"""

import socket
import struct
import sys
import time
from collections.abc import Callable

NTP_EPOCH = 2_208_988_800


def serve(address: str, answer: Callable[[bytes], bytes]) -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as port:
        port.bind((address, 123))
        print("ready", flush=True)
        while True:
            request, peer = port.recvfrom(1024)
            port.sendto(answer(request), peer)


def server(address: str) -> None:
    """Its root dispersion is 1/128 s."""
    def answer(request: bytes) -> bytes:
        now = ((time.time_ns() + NTP_EPOCH * 10**9 << 32) // 10**9) % 2**64
        return struct.pack("!BBbbII4sQ8sQQ", 4 << 3 | 4, 1, 0, -20, 0, 512, b"GPS",
                           now - 2**32, request[40:48], now, now)
    serve(address, answer)


def ntpd(system: str, peer: str) -> None:
    def answer(request: bytes) -> bytes:
        mode, operation, sequence, _, association = struct.unpack_from("!BBHHH", request)
        assert (mode & 7, operation) == (6, 2), "only reading is expected"
        data = (peer if association else system).encode() + b"\r\n"
        return struct.pack("!BBHHHHH", mode, 0x80 | operation, sequence, 0, association, 0, len(data)) + data
    serve("127.0.0.1", answer)


def timesyncd(reference: str, age: str) -> None:
    """The exchange shows an offset of 3 ms and a round trip of 4 ms, to a server with a root distance of 6 ms."""
    from jeepney import MessageType, new_method_return  # type: ignore[import]
    from jeepney.bus_messages import message_bus  # type: ignore[import]
    from jeepney.io.blocking import open_dbus_connection  # type: ignore[import]

    bus = open_dbus_connection("SYSTEM")
    bus.send_and_get_reply(message_bus.RequestName("org.freedesktop.timesync1"))
    print("ready", flush=True)
    while True:
        call = bus.receive()
        if call.header.message_type == MessageType.method_call:
            assert call.body == ("org.freedesktop.timesync1.Manager", "NTPMessage")
            sent = time.time_ns() // 1000 - int(age) * 10**6
            message = (0, 4, 4, 2, -23, 10_000, 1000, socket.inet_aton(reference),
                       sent, sent + 5000, sent + 5100, sent + 4100, False, 7, 250)
            bus.send(new_method_return(call, "v", (("(uuuuittayttttbtt)", message),)))


if __name__ == "__main__":
    mocks: dict[str, Callable[..., None]] = {"server": server, "ntpd": ntpd, "timesyncd": timesyncd}
    mocks[sys.argv[1]](*sys.argv[2:])
