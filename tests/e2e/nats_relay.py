"""Stands between hlctrace and a test's nats-server, to give answers that the server gives only by chance, or only in
other versions."""

from __future__ import annotations

import json
import socket
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from socketserver import StreamRequestHandler, ThreadingTCPServer

from fleet_lab import Nats


@dataclass
class Request:
    subject: str
    headers: dict[str, str]


@dataclass
class Answer:
    body: str = ""
    status: str = ""


class Link(StreamRequestHandler):
    server: Relay

    def handle(self) -> None:
        self.writing = threading.Lock()
        with suppress(OSError), socket.create_connection(self.server.upstream) as upstream:
            downward = threading.Thread(target=self.pass_down, args=(upstream,), daemon=True)
            downward.start()
            try:
                self.pass_up(upstream)
            finally:
                upstream.shutdown(socket.SHUT_RDWR)
                downward.join()

    def write(self, frame: bytes) -> None:
        with self.writing:
            self.wfile.write(frame)

    def pass_down(self, upstream: socket.socket) -> None:
        with suppress(OSError, ValueError), upstream.makefile("rb") as frames:
            for head in frames:
                verb, _, rest = head.partition(b" ")
                if verb == b"INFO" and self.server.nonces:
                    head = f"INFO {json.dumps({**json.loads(rest), 'nonce': self.server.nonces.pop()})}\r\n".encode()
                self.write(head + (frames.read(int(rest.split()[-1]) + 2) if verb.endswith(b"MSG") else b""))

    def pass_up(self, upstream: socket.socket) -> None:
        inboxes: dict[str, str] = {}
        for head in self.rfile:
            verb, *words = head.decode().split()
            content = self.rfile.read(int(words[-1]) + 2) if verb.endswith("PUB") else b""
            answer = None
            if verb == "SUB":
                inboxes[words[0].removesuffix(".*")] = words[-1]
            elif verb.endswith("PUB"):
                lines = content[:int(words[-2])].decode().splitlines() if verb == "HPUB" else []
                headers = dict(line.split(": ", 1) for line in lines if ": " in line)
                answer = self.server.intercept(Request(words[0], headers))
            if answer:
                status = f"NATS/1.0 {answer.status}".strip() + "\r\n\r\n"
                self.write(f"HMSG {words[1]} {inboxes[words[1].rpartition('.')[0]]} {len(status)} "
                           f"{len(status + answer.body)}\r\n{status}{answer.body}\r\n".encode())
            else:
                upstream.sendall(head + content)


class Relay(ThreadingTCPServer):
    """A request that `intercept` answers never reaches the server. The first connections are greeted with `nonces`."""

    daemon_threads = True

    def __init__(self, nats: Nats, intercept: Callable[[Request], Answer | None] = lambda _: None,
                 nonces: Sequence[str] = ()) -> None:
        super().__init__(("127.0.0.1", 0), Link)
        self.upstream, self.intercept, self.nonces = (nats.address, nats.port), intercept, list(nonces)
        self.url = f"nats://127.0.0.1:{self.server_address[1]}/drill"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def server_close(self) -> None:
        self.shutdown()
        super().server_close()
