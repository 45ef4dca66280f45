"""A hypervisor under OVN goes from Open vSwitch's kernel datapath to weir and back, as docs/ovn.md has it."""

from collections.abc import Iterator
from functools import partial

from server import VIRTIO, Server
from service import IPS
from traffic import CURL
from trial import Trial, demand, eventually

PATIENCE_SECONDS = 120
UNITS = "ovs-vswitchd ovsdb-server openvswitch-switch ovn-controller"
ADDRESS = f"10.77.{VIRTIO.slot}.99"

# The second chassis exists only in the database, so that this one has a tunnel port.
CLOUD = """
    systemctl enable --now openvswitch-switch ovn-central ovn-host
    ovs-vsctl add-br br-ex -- add-port br-ex {nic} -- set Open_vSwitch . external_ids:ovn-encap-type=geneve \
        external_ids:ovn-encap-ip={address} external_ids:ovn-remote=unix:/run/ovn/ovnsb_db.sock
    ovn-nbctl ls-add net -- acl-add net from-lport 1 ip allow-related
    ovn-sbctl chassis-add far geneve 192.0.2.2
    ovs-vsctl wait-until Bridge br-int
    for n in 1 2; do
        ovn-nbctl lsp-add net vm$n -- lsp-set-addresses vm$n "02:00:00:00:00:0$n 10.0.0.$n"
        ovs-vsctl --no-wait add-port br-int vm$n -- set Interface vm$n external_ids:iface-id=vm$n
    done
"""
# They do not outlast a boot.
GUESTS = """
    for n in 1 2; do
        ip netns add vm$n
        ip link add vm$n up type veth peer eth0 address 02:00:00:00:00:0$n netns vm$n
        ip -n vm$n address add 10.0.0.$n/24 dev eth0
        ip -n vm$n link set eth0 up
    done
    systemd-run --property NetworkNamespacePath=/run/netns/vm2 busybox httpd -f -h /etc
"""
INTERFACES = """auto br-ex
iface br-ex inet static
    address {address}/24
    pre-up ip link set {nic} up
"""
TO_WEIR = f"""
    echo 'WEIR_FLAGS="{IPS}"' >/etc/default/weir-vswitchd
    ifdown br-ex
    systemctl stop ovs-vswitchd
    systemctl enable weir-vswitchd
    systemctl start openvswitch-switch
    ifup br-ex
"""
BACK = """
    ifdown br-ex
    ovs-appctl exit --cleanup
    systemctl stop weir-vswitchd
    systemctl disable weir-vswitchd
    systemctl start openvswitch-switch
    ifup br-ex
"""


def trials(server: Server) -> Iterator[Trial]:
    """Each goes on from the one before."""
    for step in switch_over, restarts, upgrades, reboot, switch_back:
        yield Trial(f"ovn/{step.__name__.replace('_', '-')}", partial(step, server))


def journal(server: Server) -> str:
    return server.run("journalctl --output cat --unit weir-vswitchd --unit ovs-vswitchd")


def fetches(server: Server, path: str, seconds: int) -> bool:
    """Any answer will do."""
    return server.succeeds(f"ip netns exec vm1 {CURL} --max-time {seconds} http://10.0.0.2/{path}")


def demand_switch(server: Server, program: str) -> None:
    """That program is the only switch, and the guests and the host have their networks."""
    running = server.run("ps -e -o comm= | grep -x -e weir -e ovs-vswitchd || true").split()
    demand(running == [program], f"the switches that run are {running}")
    are_active = f"for unit in {UNITS}; do systemctl is-active $unit; done"
    eventually(partial(server.succeeds, are_active), f"one of {UNITS} is not active", PATIENCE_SECONDS)
    eventually(lambda: fetches(server, "hostname", 5), "the guests cannot talk", PATIENCE_SECONDS)
    outside = server.ends[0]
    eventually(lambda: outside.succeeds(f"ping -c 1 -W 1 {ADDRESS}"), "the host is out of reach", PATIENCE_SECONDS)
    errors = server.run("ovs-vsctl --bare --columns=name,error find Interface 'error!=[]'")
    demand(not errors, f"interfaces have errors\n{errors}")
    demand(fetches(server, "forbidden", 5) != (program == "weir"), f"the rule has the wrong effect under {program}")


def main_pid(server: Server) -> str:
    return server.run("systemctl show --property MainPID --value weir-vswitchd")


def be_on_weir(server: Server) -> None:
    server.resume()
    if not server.succeeds("systemctl is-enabled weir-vswitchd"):
        switch_over(server)


def switch_over(server: Server) -> str:
    server.resume()
    if not server.succeeds("systemctl is-enabled ovn-host"):
        nic = server.interfaces(VIRTIO)[0]
        server.run(f"echo '{INTERFACES.format(address=ADDRESS, nic=nic)}' >>/etc/network/interfaces")
        server.run(f"{GUESTS}{CLOUD.format(address=ADDRESS, nic=nic)}ifup br-ex")
    demand_switch(server, "ovs-vswitchd")
    server.run("ip link show ovs-system; ip link show genev_sys_6081")
    demand(not server.succeeds("systemctl start weir-vswitchd"), "weir starts beside ovs-vswitchd")
    server.run(TO_WEIR)
    demand_switch(server, "weir")
    server.run("""grep -q '"iface_id":"vm1"' /var/log/weir/eve.json; ovs-appctl dpif/show; ovs-ofctl show br-int""")
    demand(server.run(f"ps -o user= {main_pid(server)}") == "weir", "weir does not run as its own user")
    return "from the kernel's datapath; weir runs as its own user, and its alert names the guest's port"


def restarts(server: Server) -> str:
    be_on_weir(server)
    for command in "restart ovs-vswitchd", "kill --signal KILL weir-vswitchd", "reload openvswitch-switch":
        before = main_pid(server)
        server.run(f"systemctl {command}")
        is_back = f"systemctl is-active weir-vswitchd; ! kill -0 {before}"
        eventually(partial(server.succeeds, is_back), f"weir is not back after {command}", PATIENCE_SECONDS)
        demand_switch(server, "weir")
    before = main_pid(server)
    server.run("""
        systemctl --job-mode=ignore-dependencies restart ovsdb-server
        systemctl reload ovs-vswitchd
        systemctl restart ovn-host
        ovs-vsctl add-br new
    """)
    demand(main_pid(server) == before, "weir has restarted with the database")
    server.run("ovs-vsctl del-br new")
    demand_switch(server, "weir")
    return "weir returns under either name and after kill -9, and outlasts the database and ovn-controller"


def upgrades(server: Server) -> str:
    be_on_weir(server)
    server.run("dpkg --install /root/openvswitch-switch_*.deb")
    demand_switch(server, "weir")
    before = main_pid(server)
    server.install_package()
    demand(main_pid(server) != before, "weir is not restarted")
    demand_switch(server, "weir")
    return "weir stays the switch when openvswitch-switch or weir is installed again"


def reboot(server: Server) -> str:
    be_on_weir(server)
    server.run("sync")
    server.monitor("system_reset")
    server.await_boot()
    server.run(f"systemctl is-system-running --wait{GUESTS}")
    demand_switch(server, "weir")
    return "weir is the switch after a boot, in time for the host's address on a bridge"


def switch_back(server: Server) -> str:
    be_on_weir(server)
    server.run(BACK)
    demand_switch(server, "ovs-vswitchd")
    server.run("ip link show ovs-system")
    return "Open vSwitch has its kernel datapath again"
