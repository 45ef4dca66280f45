"""What every trial is made of: a name, demands, and waiting for them to be met."""

import time
from collections.abc import Callable
from dataclasses import dataclass


class Failed(Exception):
    """A trial did not see what it demands."""


@dataclass(frozen=True)
class Trial:
    name: str
    # Raises `Failed`, or returns what it saw.
    run: Callable[[], str]


def demand(condition: object, otherwise: str) -> None:
    if not condition:
        raise Failed(otherwise)


def eventually(condition: Callable[[], object], otherwise: str, seconds: float = 20) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        demand(time.monotonic() < deadline, otherwise)
        time.sleep(0.1)
