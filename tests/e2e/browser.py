"""Drives headless Chromium over its DevTools pipe, with real pointer and key events."""

from __future__ import annotations

import base64
import json
import os
import select
import shutil
import signal
import subprocess
from pathlib import Path
from typing import Any

from harness import PATIENCE, Json, wait_for

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
         "--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND",
         "--hide-scrollbars", "--remote-debugging-pipe"]


class Browser:
    """One tab. `events` has what the browser reported since the page was opened."""

    def __init__(self, profile: Path) -> None:
        program = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
        assert program, "chromium is not on PATH; run tools/install-deps test, or set CHROMIUM"
        sandbox = ["--no-sandbox"] if os.geteuid() == 0 else []
        # It reads descriptor 3 and writes descriptor 4.
        self._process = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *FLAGS, *sandbox,
             f"--user-data-dir={profile}"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0,
            env={**os.environ, "HOME": str(profile)}, start_new_session=True)
        self._unread = b""
        self._calls = 0
        self._session: Json = {}
        self.events: list[Json] = []

    def __enter__(self) -> Browser:
        try:
            target = self.call("Target.createTarget", url="about:blank")
            self._session = self.call("Target.attachToTarget", flatten=True, **target)
            for domain in ("Page", "Runtime", "Network", "Log"):
                self.call(f"{domain}.enable")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        os.killpg(self._process.pid, signal.SIGKILL)
        self._process.communicate()

    def _receive(self) -> Json:
        assert self._process.stdout
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], 2 * PATIENCE)[0], "the browser does not answer"
            more = os.read(self._process.stdout.fileno(), 1 << 20)
            assert more, "the browser ended"
            self._unread += more
        text, self._unread = self._unread.split(b"\0", 1)
        return dict(json.loads(text))

    def call(self, method: str, **params: Any) -> Json:
        assert self._process.stdin
        self._calls += 1
        request = {"id": self._calls, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        while (message := self._receive()).get("id") != self._calls:
            self.events.append(message)
        assert "result" in message, message
        return dict(message["result"])

    def value(self, expression: str) -> Any:
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def settle(self) -> None:
        self.value("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def reported(self, *methods: str) -> list[Json]:
        return [event["params"] for event in self.events if event.get("method") in methods]

    def complaints(self) -> list[Json]:
        return self.reported("Runtime.exceptionThrown", "Log.entryAdded", "Page.javascriptDialogOpening")

    def open(self, page: Path, width: int = 1100, height: int = 900, scheme: str = "light", scale: float = 1) -> None:
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=scale,
                  mobile=False)
        self.call("Emulation.setEmulatedMedia", features=[{"name": "prefers-color-scheme", "value": scheme}])
        self.events.clear()
        self.call("Page.navigate", url=page.as_uri())
        wait_for(lambda: self.call("Page.getFrameTree") and self.reported("Page.loadEventFired"), "the page to load")
        self.settle()

    def texts(self, selector: str) -> list[str]:
        found = self.value(f"Array.from(document.querySelectorAll({json.dumps(selector)}), e => e.textContent)")
        return [text.replace("\xa0", " ") for text in found]

    def boxes(self, selector: str) -> list[Json]:
        return list(self.value(f"Array.from(document.querySelectorAll({json.dumps(selector)}), "
                               "e => e.getBoundingClientRect().toJSON())"))

    def mouse(self, kind: str, x: float, y: float, **more: Any) -> None:
        self.call("Input.dispatchMouseEvent", type=f"mouse{kind}", x=x, y=y, **more)
        self.settle()

    def hover(self, selector: str) -> tuple[float, float]:
        self.value(f"document.querySelector({json.dumps(selector)}).scrollIntoView({{block: 'nearest'}})")
        self.settle()
        box = self.boxes(selector)[0]
        point = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        self.mouse("Moved", *point)
        return point

    def click(self, selector: str) -> None:
        point = self.hover(selector)
        for kind in ("Pressed", "Released"):
            self.mouse(kind, *point, button="left", clickCount=1)

    def screenshot(self, path: Path) -> None:
        path.write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))
