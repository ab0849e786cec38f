"""Simulates a robot and a laptop on a lossy link: two network namespaces and one veth pair.

The namespaces have no other interface, and they vanish with their processes. It needs root.
"""

import shutil
import subprocess
import time
import uuid
from contextlib import ExitStack
from pathlib import Path

from benchmarks.datasets import MissingError

ADDRESSES = {"robot": "192.0.2.1/30", "laptop": "192.0.2.2/30"}
DEVICE = "wire"
TOOLS = ("unshare", "nsenter", "mount", "ip", "nft")
# Fast DDS would bypass the link if the two sides shared their memory and their machine id.
ISOLATE = """
set -e
mount -t tmpfs tmpfs /dev/shm
echo "$0" >/dev/shm/machine-id
[ ! -e /etc/machine-id ] || mount --bind /dev/shm/machine-id /etc/machine-id
ip link set lo up
echo ready
exec cat
"""
# This drops Ethernet frames, before IP reassembly: one lost fragment loses its whole datagram.
LOSS = """
table netdev loss {{ chain arrivals {{ type filter hook ingress device {device} priority 0; }}; }}
flush chain netdev loss arrivals
add rule netdev loss arrivals numgen random mod 1000 offset 1 <= {thousandths} drop
"""


class Link:
    def __enter__(self) -> "Link":
        if missing := [tool for tool in TOOLS if not shutil.which(tool)]:
            raise MissingError(f"the lossy link needs `{missing[0]}`: install it")
        with ExitStack() as stack:
            # Each holder keeps its namespaces alive until its standard input closes.
            self._holders = {side: stack.enter_context(_holder()) for side in ADDRESSES}
            if not all(each.stdout and each.stdout.readline() for each in self._holders.values()):
                raise MissingError("the lossy link needs network namespaces: run it as root")
            peer = f"peer name {DEVICE} netns {self._holders['laptop'].pid}"
            self._run("robot", f"ip link add {DEVICE} type veth {peer}")
            for side, address in ADDRESSES.items():
                self._run(side, f"ip address add {address} dev {DEVICE}")
                self._run(side, f"ip link set {DEVICE} up")
            # DDS ignores an interface that is not yet running when a node starts.
            while not all("state UP" in self._run(side, "ip link") for side in ADDRESSES):
                time.sleep(0.1)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def inside(self, side: str) -> list[str]:
        """The words to put before a command that is to run on this side."""
        return ["nsenter", "--net", "--mount", "--wd=.", f"--target={self._holders[side].pid}"]

    def lose(self, share: float) -> None:
        """From now on, drops this share of the packets in each direction, at random."""
        rules = LOSS.format(device=DEVICE, thousandths=round(1000 * share))
        for side in ADDRESSES:
            self._run(side, "nft --file -", rules)

    def sent_bytes(self, side: str) -> int:
        """All that this side has sent, with headers, lost packets and retransmissions."""
        table = Path(f"/proc/{self._holders[side].pid}/net/dev").read_text()
        return int(table.split(f"{DEVICE}:")[1].split()[8])

    def _run(self, side: str, command: str, given: str = "") -> str:
        words = [*self.inside(side), *command.split()]
        done = subprocess.run(words, input=given, text=True, capture_output=True, check=False)
        if done.returncode:
            cause = done.stderr.strip().partition("\n")[0]
            raise MissingError(f"the lossy link cannot run `{command}`: {cause}")
        return done.stdout


def _holder() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        ["unshare", "--net", "--mount", "sh", "-c", ISOLATE, uuid.uuid4().hex],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )
