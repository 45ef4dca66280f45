"""A virtual machine under QEMU's software emulation. It can outlive this process, and be found again."""

import base64
import json
import random
import shlex
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from host import Host, Namespace, Outcome
from trial import Failed, demand

# Where `make-disk` leaves its results.
WORK = Path(__file__).resolve().parents[2] / "target/server"
# It may have to boot first, on a busy processor.
PATIENCE_SECONDS = 300
BOOT_SECONDS = 150
BOOTS = 3


class Channel:
    """Commands in JSON, as both QEMU's monitor and its guest agent take them."""

    def __init__(self, connection: socket.socket) -> None:
        self.connection = connection
        self.lines = connection.makefile()

    def ask(self, command: str, arguments: dict[str, object] | None = None) -> Any:
        # Events come in between, and answers to a process that was interrupted.
        request = {"execute": command, "arguments": arguments or {}, "id": random.getrandbits(31)}
        self.connection.sendall(json.dumps(request).encode() + b"\n")
        for line in self.lines:
            with suppress(json.JSONDecodeError):
                if (answer := json.loads(line)).get("id") == request["id"]:
                    demand("error" not in answer, f"QEMU refused {command}: {answer.get('error')}")
                    return answer["return"]
        raise Failed("QEMU has ended")


class Machine(Host):
    def __init__(self, name: str) -> None:
        self.folder = WORK / name
        # QEMU makes its taps here, so the real host never has them.
        self.namespace = Namespace(name)

    def start(self, options: list[str], kernel_arguments: str, cpus: int, memory: str) -> None:
        """Whatever the machine writes to its disk is lost when it stops."""
        self.folder.mkdir(exist_ok=True)
        command = ["qemu-system-x86_64", "-nodefaults", "-display", "none", "-daemonize"]
        command += ["-machine", "q35,kernel-irqchip=split,memory-backend=memory", "-accel", "tcg"]
        command += ["-cpu", "max", "-smp", str(cpus)]
        command += ["-object", f"memory-backend-memfd,id=memory,size={memory},share=on"]
        command += ["-kernel", f"{WORK}/root/vmlinuz", "-initrd", f"{WORK}/root/initrd.img"]
        command += ["-append", f"root=/dev/vda rw console=ttyS0 quiet mitigations=off {kernel_arguments}"]
        command += ["-serial", "file:console.log", "-qmp", "unix:monitor,server=on,wait=off"]
        command += [*options, "-drive", f"file={WORK}/disk,format=raw,if=virtio,snapshot=on"]
        command += ["-chardev", "socket,id=agent,path=agent,server=on,wait=off", "-device", "virtio-serial"]
        command += ["-device", "virtserialport,chardev=agent,name=org.qemu.guest_agent.0"]
        self.namespace.run(f"cd {shlex.quote(str(self.folder))}; {shlex.join(command)}")

    def await_boot(self) -> None:
        """An emulated processor can lose its timer while Linux starts. The machine is then reset."""
        for _ in range(BOOTS):
            with suppress(Failed), self.channel("agent", BOOT_SECONDS) as agent:
                agent.ask("guest-ping")
                return
            print(f"{self.folder.name} has not booted in {BOOT_SECONDS} s", flush=True)
            self.monitor("system_reset")
        raise SystemExit(f"error: {self.folder.name} does not boot; see {self.folder}/console.log")

    def is_up(self) -> bool:
        try:
            self.monitor("query-status")
        except (FileNotFoundError, ConnectionRefusedError):
            return False
        return True

    def stop(self) -> None:
        if self.is_up():
            with self.channel("monitor") as monitor, suppress(ConnectionError, Failed):
                monitor.ask("qmp_capabilities")
                monitor.ask("quit")
                monitor.lines.read()

    def remove(self) -> None:
        self.stop()
        self.namespace.delete()

    def pause(self) -> None:
        if self.is_up():
            self.monitor("stop")

    def set_link(self, nic: str, up: bool) -> None:
        self.monitor("set_link", {"name": nic, "up": up})

    def monitor(self, command: str, arguments: dict[str, object] | None = None) -> None:
        with self.channel("monitor") as monitor:
            monitor.ask("qmp_capabilities")
            monitor.ask(command, arguments)

    def attempt(self, script: str) -> Outcome:
        deadline = time.monotonic() + PATIENCE_SECONDS
        request = {"path": "/bin/sh", "arg": ["-ec", f"exec 2>&1\n{script}"], "capture-output": True}
        with self.channel("agent") as agent:
            process = agent.ask("guest-exec", request)
            while not (result := agent.ask("guest-exec-status", process))["exited"]:
                demand(time.monotonic() < deadline, f"`{script}` does not end")
                time.sleep(0.1)
        output = base64.b64decode(result.get("out-data", "")).decode(errors="replace")
        return Outcome(result.get("exitcode", 128 + result.get("signal", 0)), output)

    @contextmanager
    def channel(self, name: str, patience: int = PATIENCE_SECONDS) -> Iterator[Channel]:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(patience)
            connection.connect(str(self.folder / name))
            channel = Channel(connection)
            try:
                with channel.lines:
                    yield channel
            except TimeoutError:
                raise Failed(f"the {name} does not answer; see {self.folder}/console.log") from None
