"""Starts weir or OVS-DPDK on the same DPDK devices, with no flows and one forwarding core, CPU 1.

Each yields the path of its OpenFlow socket, and numbers its ports from 1 in the order given.
"""

import os
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

WEIR = os.environ.get("WEIR", "target/release/weir")
OVS_DPDK = "/usr/lib/openvswitch-switch-dpdk/ovs-vswitchd-dpdk"
# As many packet buffers as OVS-DPDK takes. Each frame of a repeated capture keeps one.
BUFFERS = 262_143

Switch = Callable[[list[str]], AbstractContextManager[Path]]


def eal_arguments(buffers: int = BUFFERS) -> str:
    megabytes = max(2048, buffers // 400)
    free = re.search(r"HugePages_Free: +(\d+)", Path("/proc/meminfo").read_text())
    memory = "--in-memory" if free and 2 * int(free[1]) >= megabytes else "--no-huge --legacy-mem --no-shconf"
    return f"--no-pci --no-telemetry -m {megabytes} {memory}"


@contextmanager
def background(command: list[str], environment: dict[str, str] | None = None) -> Iterator[None]:
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def answering(socket: Path) -> Path:
    for _ in range(300):
        probe = ["ovs-ofctl", "-O", "OpenFlow13", "probe", f"unix:{socket}"]
        if subprocess.run(probe, check=False, capture_output=True).returncode == 0:
            return socket
        time.sleep(0.1)
    raise SystemExit(f"no switch answers on {socket}")


def ofctl(socket: Path, *words: str | Path, options: tuple[str, ...] = ()) -> str:
    command = ["ovs-ofctl", "-O", "OpenFlow13", *options, words[0], f"unix:{socket}", *words[1:]]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


@contextmanager
def weir(devices: list[str], flags: Sequence[str] = (), cores: str = "1", buffers: int = BUFFERS) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as home:
        command = [WEIR, "run", "--flows", os.devnull, "--openflow", f"unix:{home}/openflow", "--state-dir", home]
        command += ["--metrics", "off", "--cores", cores, "--mbufs", str(buffers), "--eal", eal_arguments(buffers)]
        # OVS-DPDK's worker never sleeps, so the clients have the same one core beside either switch.
        command += ["--busy-poll", *flags]
        with background(command + [f"--port=dpdk:{device}" for device in devices]):
            yield answering(Path(home, "openflow"))


@contextmanager
def open_vswitch(devices: list[str], settings: Sequence[str] = ()) -> Iterator[Path]:
    """A private one, in a network namespace of its own."""
    with tempfile.TemporaryDirectory() as home, ExitStack() as daemons:
        environment = os.environ | {f"OVS_{kind}DIR": home for kind in ("RUN", "DB", "LOG", "SYSCONF")}

        def run(line: str, *more: str) -> None:
            subprocess.run([*line.split(), *more], env=environment, check=True, capture_output=True, timeout=60)

        run(f"ovsdb-tool create {home}/conf.db /usr/share/openvswitch/vswitch.ovsschema")
        daemons.enter_context(
            background(["ovsdb-server", f"{home}/conf.db", f"--remote=punix:{home}/db.sock"], environment)
        )
        settings = [
            *settings,
            "dpdk-init=true",
            "pmd-cpu-mask=2",
            "dpdk-lcore-mask=1",
            f'dpdk-extra="{eal_arguments()}"',
        ]
        run("ovs-vsctl --retry --no-wait init -- set Open_vSwitch .", *(f"other_config:{s}" for s in settings))
        daemons.enter_context(background(["unshare", "--net", OVS_DPDK], environment))
        run("ovs-vsctl add-br br0 -- set bridge br0 datapath_type=netdev fail_mode=secure")
        for number, device in enumerate(devices, 1):
            port = f"type=dpdk ofport_request={number} options:dpdk-devargs={device}"
            run(f"ovs-vsctl add-port br0 p{number} -- set interface p{number} {port}")
        yield answering(Path(home, "br0.mgmt"))
