"""Places where a shell command can run, and the network namespaces that stand for other computers."""

import ctypes
import os
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from trial import demand


@dataclass(frozen=True)
class Outcome:
    status: int
    # Standard output and standard error, as they came.
    output: str


class Host(ABC):
    @abstractmethod
    def attempt(self, script: str) -> Outcome:
        """Runs a script for `sh -e`."""

    def run(self, script: str) -> str:
        outcome = self.attempt(script)
        demand(outcome.status == 0, f"`{script.strip()}` ended with {outcome.status}\n{outcome.output}")
        return outcome.output.strip()

    def succeeds(self, script: str) -> bool:
        return self.attempt(script).status == 0


class Namespace(Host):
    def __init__(self, name: str) -> None:
        self.name = f"weir-{name}"
        self.path = Path("/run/netns", self.name)
        self.prefix = ["ip", "netns", "exec", self.name]

    def create(self) -> None:
        self.delete()
        subprocess.run(["ip", "netns", "add", self.name], check=True)
        # Trials count frames, so none may be sent unasked.
        self.run("echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6")

    def delete(self) -> None:
        if self.path.exists():
            subprocess.run(["ip", "netns", "delete", self.name], check=True)

    def attempt(self, script: str) -> Outcome:
        command = [*self.prefix, "sh", "-ec", script]
        done = subprocess.run(command, check=False, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        return Outcome(done.returncode, done.stdout)

    @contextmanager
    def entered(self) -> Iterator[None]:
        """A socket that this thread makes meanwhile stays in the namespace."""
        with open("/proc/thread-self/ns/net") as home, self.path.open() as there:
            enter(there.fileno())
            try:
                yield
            finally:
                enter(home.fileno())


def enter(namespace: int) -> None:
    if ctypes.CDLL(None, use_errno=True).setns(namespace, 0) != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
