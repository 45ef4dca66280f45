"""A private OVN of real daemons, whose hosts and guests are network namespaces that end with it."""

import os
import shlex
import subprocess
import tempfile
import time
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import Literal

from switches import WEIR

Switch = Literal["weir", "OVS"]
SCHEMAS = os.environ.get("SCHEMAS", "/usr/share")
PATIENCE_SECONDS = 600
NUMBERS = count()


class Host:
    """A namespace, and a folder for the files of the daemons in it."""

    def __init__(self, cleanup: ExitStack) -> None:
        self.cleanup = cleanup
        self.namespace = f"weir-bench-{os.getpid()}-{next(NUMBERS)}"
        self.folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        kinds = ("RUN", "DB", "LOG", "SYSCONF")
        self.environment = os.environ | {f"{p}_{k}DIR": str(self.folder) for p in ("OVS", "OVN") for k in kinds}
        subprocess.run(["ip", "netns", "add", self.namespace], check=True)
        cleanup.callback(subprocess.run, ["ip", "netns", "delete", self.namespace], check=False)
        self.run("sysctl net.ipv6.conf.default.disable_ipv6=1")
        self.ip(["link set lo up"])

    def command(self, line: str) -> list[str]:
        return ["ip", "netns", "exec", self.namespace, *shlex.split(line)]

    def run(self, line: str, text: str = "") -> str:
        command = self.command(line)
        done = subprocess.run(command, input=text, env=self.environment, check=False, capture_output=True, text=True)
        if done.returncode != 0:
            raise SystemExit(f"this failed: {line[:200]}\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
        return done.stdout.strip()

    def ip(self, commands: Iterable[str]) -> None:
        self.run("ip -batch -", "\n".join(commands))

    def transact(self, program: str, commands: Iterable[str]) -> str:
        return self.run(f"{program} --timeout={PATIENCE_SECONDS} -- {' -- '.join(commands)}")

    def start(self, name: str, line: str) -> subprocess.Popen[bytes]:
        with (self.folder / f"{name}.log").open("a") as log:
            process = subprocess.Popen(self.command(line), env=self.environment, stdout=log, stderr=log)
        self.cleanup.enter_context(process)
        self.cleanup.callback(process.kill)
        return process

    def database(self, name: str, schema: str) -> str:
        """Serves a new one, and gives its address."""
        stem = self.folder / name
        self.run(f"ovsdb-tool create {stem}.db {SCHEMAS}/{schema}.ovsschema")
        server = self.start(name, f"ovsdb-server {stem}.db --remote=punix:{stem}.sock -vsyslog:off")
        while not stem.with_suffix(".sock").exists() and server.poll() is None:
            time.sleep(0.02)
        return f"unix:{stem}.sock"

    def set_offloads(self, interface: str, are_on: bool) -> None:
        self.run(f"ethtool -K {interface} tx {'on' if are_on else 'off'}")


class Central(Host):
    def __init__(self, cleanup: ExitStack) -> None:
        super().__init__(cleanup)
        self.north, self.south = (self.database(name, f"ovn/ovn-{name}") for name in ("nb", "sb"))
        self.nb("init")
        self.start("northd", f"ovn-northd --ovnnb-db={self.north} --ovnsb-db={self.south} -vsyslog:off")

    def nb(self, *commands: str) -> str:
        return self.transact(f"ovn-nbctl --db={self.north}", commands)

    def sync(self) -> None:
        """Waits until every chassis has its flows."""
        self.transact(f"ovn-nbctl --db={self.north} --wait=hv", ["sync"])


class Chassis(Host):
    def __init__(self, central: Central, name: str, switch: Switch) -> None:
        super().__init__(central.cleanup)
        database = self.database("db", "openvswitch/vswitch")
        self.vsctl("init")
        self.configure(f"system-id={name}", f"ovn-remote={central.south}", "ovn-bridge-datapath-type=netdev")
        programs = {
            "weir": f"{WEIR} run --ovsdb {database} --state-dir {self.folder}/state --metrics off",
            "OVS": "ovs-vswitchd --disable-system --pidfile -vsyslog:off",
        }
        self.switch = self.start("switch", programs[switch])
        self.start("controller", "ovn-controller --pidfile -vsyslog:off")

    def vsctl(self, *commands: str, waits: bool = False) -> str:
        return self.transact("ovs-vsctl" if waits else "ovs-vsctl --no-wait", commands)

    def configure(self, *external_ids: str) -> None:
        self.vsctl(*(f"set Open_vSwitch . external_ids:{setting}" for setting in external_ids))

    def end_tunnels(self, interface: str, address: str) -> None:
        """Gives `interface` to the switch, and `address` to the switch's own port."""
        self.ip([f"link set {interface} up mtu 1600 arp off"])
        self.run(f"sysctl net.ipv4.conf.{interface}.rp_filter=1")
        self.vsctl(
            "add-br br-phy", "set Bridge br-phy datapath_type=netdev", f"add-port br-phy {interface}", waits=True
        )
        self.ip(["link set br-phy up", f"address add {address}/24 dev br-phy"])
        self.configure("ovn-encap-type=geneve", f"ovn-encap-ip={address}")
        self.vsctl("wait-until Bridge br-int")

    def plug(self, *names: str) -> None:
        """Each interface has the name of its logical port."""
        self.vsctl(*(f"add-port br-int {name} -- set Interface {name} external_ids:iface-id={name}" for name in names))

    def resident_megabytes(self) -> float:
        """Of the switch, with its hugepages."""
        status = dict(line.split(":") for line in Path(f"/proc/{self.switch.pid}/status").read_text().splitlines())
        return sum(int(status[kind].split()[0]) for kind in ("VmRSS", "HugetlbPages")) / 1024
