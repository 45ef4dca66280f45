"""Times programs by two lines of their logs: one at the start of the work, and one at its end."""

import os
import select
import signal
import subprocess
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

# A virtual machine gives freed memory back to its host within this time, and it is then slow to touch.
# That takes up to a fifth of weir's time. Without a pause, some runs would find their predecessor's
# memory and others would not.
SETTLING_SECONDS = 3
# Long beside refilling the processor's caches, and short beside a change in the machine's speed.
TURN_SECONDS = 0.05


@dataclass
class Program:
    command: list[str]
    started: str
    ended: str


@dataclass
class Run:
    starting_seconds: float
    working_seconds: float
    peak_megabytes: float


class Process(subprocess.Popen[bytes]):
    def __init__(self, program: Program) -> None:
        super().__init__(program.command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        self.log = b""

    def says(self, text: str, within: float | None = None) -> bool:
        """Waits for the text to be in the log."""
        assert self.stdout
        while text.encode() not in self.log:
            if not select.select([self.stdout], [], [], within)[0]:
                return False
            if not (more := os.read(self.stdout.fileno(), 1 << 16)):
                raise self.failure()
            self.log += more
        return True

    def failure(self) -> SystemExit:
        return SystemExit(f"this failed: {self.args!r}\n{self.log[-2000:].decode(errors='replace')}")

    def finish(self) -> float:
        """Waits for a good end, and gives the peak memory in megabytes."""
        assert self.stdout
        self.log += self.stdout.read()
        _, status, usage = os.wait4(self.pid, 0)
        self.returncode = os.waitstatus_to_exitcode(status)
        if self.returncode != 0:
            raise self.failure()
        return usage.ru_maxrss / 1024


def alone(program: Program) -> Run:
    time.sleep(SETTLING_SECONDS)
    begun = time.perf_counter()
    with Process(program) as process:
        process.says(program.started)
        started = time.perf_counter()
        process.says(program.ended)
        return Run(started - begun, time.perf_counter() - started, process.finish())


def in_short_turns(programs: Sequence[Program]) -> list[float]:
    """The seconds of work of each, when they take short turns, so that the machine's drift affects all alike."""
    with ExitStack() as cleanup:
        working = {}
        for place, program in enumerate(programs):
            process = working[place] = cleanup.enter_context(Process(program))
            cleanup.callback(process.kill)
            process.says(program.started)
            process.send_signal(signal.SIGSTOP)
        time.sleep(SETTLING_SECONDS)
        seconds = [0.0] * len(programs)
        while working:
            for place, process in list(working.items()):
                begun = time.perf_counter()
                process.send_signal(signal.SIGCONT)
                has_ended = process.says(programs[place].ended, within=TURN_SECONDS)
                seconds[place] += time.perf_counter() - begun
                if has_ended:
                    working.pop(place).finish()
                else:
                    process.send_signal(signal.SIGSTOP)
        return seconds
