"""isolation.py COMMAND...: runs it where the machine's time daemons cannot be reached.

Every recorder and `hlctrace doctor` ask those, on the loopback address and through Unix sockets in /run. A network
namespace hides only the former."""

import ctypes
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import HLCTRACE, ROOT

CLONE_NEWNS = 0x00020000
CLONE_NEWNET = 0x40000000


def unshare(flag: int, kind: str) -> str:
    if os.geteuid() != 0:
        return "needs root to load probes and make namespaces: use sudo"
    if ctypes.CDLL(None, use_errno=True).unshare(flag) != 0:
        return f"cannot make a {kind} namespace: {os.strerror(ctypes.get_errno())}"
    return ""


def enter_new_network() -> str:
    """Returns why it could not, or nothing."""
    if not (refusal := unshare(CLONE_NEWNET, "network")):
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    return refusal


def enter_empty_run() -> str:
    """All of it is covered, since a daemon may make its socket later. Our own files stay, as under /run/media."""
    if refusal := unshare(CLONE_NEWNS, "mount"):
        return refusal
    subprocess.run(["mount", "--make-rslave", "/"], check=True)
    ours = {folder.resolve() for folder in (ROOT, HLCTRACE.parent, Path(tempfile.gettempdir()))}
    kept = {folder: os.open(folder, os.O_PATH) for folder in sorted(ours) if Path("/run") in folder.parents}
    subprocess.run(["mount", "-t", "tmpfs", "-o", "mode=755", "none", "/run"], check=True)
    for folder, descriptor in kept.items():
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(["mount", "--no-canonicalize", "--rbind", f"/proc/self/fd/{descriptor}", folder],
                       check=True, pass_fds=[descriptor])
        os.close(descriptor)
    return ""


def isolate() -> str:
    """Returns why it could not, or nothing."""
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    os.environ.pop("DBUS_SYSTEM_BUS_ADDRESS", None)
    return enter_new_network() or enter_empty_run()


if __name__ == "__main__":
    if reason := isolate():
        sys.exit(f"{sys.argv[1]}: {reason}")
    os.execvp(sys.argv[1], sys.argv[1:])
