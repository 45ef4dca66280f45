#!/usr/bin/env python3
"""Tries weir's package on virtual servers with emulated NICs, and prints a line for each trial. It needs root."""

import argparse
import fcntl
import os
import signal
import subprocess
import sys
import textwrap
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

import kernel_trials
import offload_trials
import ovn_trials
import package_trials
import vfio_trials
import vhost_trials
from machine import WORK, Machine
from server import PAIRS, VIRTIO, Server
from service import Service
from trial import Failed, Trial

LOG_LINES = 12


@dataclass(frozen=True)
class Stage:
    """The trials on one machine."""

    machine: Machine
    trials: list[Trial]
    # weir's, to show under a failure.
    log: Callable[[], str]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", metavar="TRIAL", help="part of a name, with * for anything")
    parser.add_argument("--list", action="store_true", help="print the names of the trials, and run none")
    parser.add_argument("--package", type=Path, help="default: the one that `make deb` has made")
    parser.add_argument("--weir", type=Path, help="a binary to try in place of the package's")
    parser.add_argument("--keep", action="store_true", help="leave the servers paused, for the next run to use")
    parser.add_argument("--run", metavar="COMMAND", help="run this on the server, and no trial")
    parser.add_argument("--down", action="store_true", help="remove the servers that were kept, and run no trial")
    return parser.parse_args()


def attempt(trial: Trial, stage: Stage) -> bool:
    began, details = time.monotonic(), []
    try:
        verdict, seen = "ok", trial.run()
    except Failed as failure:
        verdict, (seen, *details) = "FAILED", str(failure).splitlines()
        with suppress(Failed, OSError):
            details += stage.log().splitlines()[-LOG_LINES:]
    print(f"{verdict:6} {trial.name:31} {time.monotonic() - began:3.0f} s  {seen}", flush=True)
    print(textwrap.indent("".join(f"{line}\n" for line in details), " " * 7 + "| "), end="", flush=True)
    return verdict == "ok"


def run_trials(stages: list[Stage], is_chosen: Callable[[Trial], bool]) -> int:
    began, outcomes = time.monotonic(), []
    for stage in stages:
        outcomes += [attempt(trial, stage) for trial in filter(is_chosen, stage.trials)]
        stage.machine.pause()
    print(f"{sum(outcomes)} of {len(outcomes)} trials passed, in {time.monotonic() - began:.0f} s")
    return 0 if all(outcomes) else 1


def main() -> int:
    arguments = parse_arguments()
    package = (arguments.package or next(WORK.parent.glob("debian/weir_*.deb"), Path("weir.deb"))).resolve()
    binary = arguments.weir and arguments.weir.resolve()
    server = Server("server", PAIRS, True, package, binary)
    plain = Server("no-iommu", [VIRTIO], False, package, binary)
    hypervisor = Server("ovn", [VIRTIO], False, package, binary)
    guest = vhost_trials.Guest(binary or WORK / "package/usr/bin/weir")
    service, plain_service = Service(server), Service(plain)
    modules = (package_trials, vfio_trials, offload_trials, kernel_trials)
    on_server = [trial for module in modules for trial in module.trials(service)]
    stages = [
        Stage(server, on_server, service.journal),
        Stage(plain, [*package_trials.trials_without_iommu(plain_service)], plain_service.journal),
        Stage(hypervisor, [*ovn_trials.trials(hypervisor)], partial(ovn_trials.journal, hypervisor)),
        Stage(guest, [*vhost_trials.trials(guest)], guest.log),
    ]

    def is_chosen(trial: Trial) -> bool:
        return any(fnmatch(trial.name, f"*{pattern}*") for pattern in arguments.patterns or [""])

    names = [trial.name for stage in stages for trial in stage.trials if is_chosen(trial)]
    if not names:
        sys.exit("error: no trial has such a name; --list prints them")
    if arguments.list:
        print("\n".join(names))
        return 0
    if os.geteuid() != 0:
        sys.exit("error: the virtual machines' disk and network need root")
    if not package.exists() and not arguments.down:
        sys.exit(f"error: there is no package {package}; `make deb` makes one")

    WORK.mkdir(parents=True, exist_ok=True)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    with (WORK / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        try:
            if arguments.down:
                return 0
            subprocess.run([Path(__file__).with_name("make-disk"), WORK, package], check=True)
            subprocess.run(["dpkg-deb", "--extract", package, WORK / "package"], check=True)
            if arguments.run:
                server.resume()
                outcome = server.attempt(arguments.run)
                print(outcome.output, end="")
                return outcome.status
            return run_trials(stages, is_chosen)
        finally:
            guest.remove()
            for machine in (server, plain, hypervisor):
                machine.pause() if arguments.keep and not arguments.down else machine.remove()


if __name__ == "__main__":
    sys.exit(main())
