"""A QEMU guest on the kernel that tools/kernels/fetch unpacked. It has no network but the link that it is given."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from harness import HLCTRACE, ROOT, Lab, Outcome, Word, wait_for

KERNELS = HLCTRACE.parent / "kernels"
VIRTIOFSD = "/usr/lib/qemu/virtiofsd"
MEMORY = "2G"
RUN_SECONDS = 3600

# Runs in a mount namespace of its own. The checkout may be on a file system other than the root's.
SHARE_READ_ONLY = """view=$1 checkout=$2; shift 2
mount --bind -o ro / "$view" && mount --bind -o ro "$checkout" "$view$checkout" && exec "$@" -o source="$view"
"""


class Guest:
    """Boots, and runs a bash script. What the script writes to /mnt appears in `exchange`."""

    def __init__(self, lab: Lab, name: str, script: str, modules: Sequence[str] = (),
                 options: Sequence[Word] = (), boot: str = "") -> None:
        self.exchange = lab.folder / name
        view = lab.folder / f"{name}-root"
        self.exchange.mkdir()
        view.mkdir()
        load = shlex.join(["modprobe", "--dirname", str(KERNELS / "root"), "--all", *modules]) if modules else ""
        (self.exchange / "run").write_text(f"hostname {name}\nip link set lo up\n{load}\n{script}\n")

        sockets = {tag: lab.folder / f"{name}-{tag}.socket" for tag in ("root", "exchange")}
        serve: dict[str, list[Word]] = {tag: [VIRTIOFSD, f"--socket-path={path}", "-o", "sandbox=chroot"]
                                        for tag, path in sockets.items()}
        lab.start("unshare", "--mount", "sh", "-c", SHARE_READ_ONLY, "sh", view, ROOT, *serve["root"],
                  "-o", "cache=always")
        lab.start(*serve["exchange"], "-o", f"source={self.exchange}", "-o", "cache=none")
        wait_for(lambda: all(map(Path.exists, sockets.values())), "virtiofsd to listen")

        shares = [word for tag, path in sockets.items() for word in (
            "-chardev", f"socket,id={tag},path={path}", "-device", f"vhost-user-fs-pci,chardev={tag},tag={tag}")]
        self._qemu = lab.start(
            "qemu-system-x86_64", "-accel", "tcg", "-cpu", "max", "-smp", 2, "-m", MEMORY, "-nodefaults",
            "-object", f"memory-backend-memfd,id=memory,size={MEMORY},share=on", "-numa", "node,memdev=memory",
            "-display", "none", "-serial", "stdio", "-no-reboot", "-kernel", KERNELS / "vmlinuz",
            "-initrd", KERNELS / "initramfs.cpio", "-append", f"console=ttyS0 quiet panic=-1 mitigations=off {boot}",
            *shares, *options)

    def wait(self) -> Outcome:
        """The script's exit status and output, with the console as stderr."""
        self._qemu.process.wait(RUN_SECONDS)
        console = self._qemu.wait()
        status = self.exchange / "status"
        assert status.exists(), f"the guest did not finish its script:\n{console.stdout}\n{console.stderr}"
        return Outcome(int(status.read_text()), (self.exchange / "output").read_text(), console.stdout)
