//! A hypervisor: `ovsdb-server`, `ovn-controller`, and weir or `ovs-vswitchd` between them.

use std::{env, thread};

use nix::sys::signal::Signal;

use super::central::Ovn;
use super::guest::Guest;
use crate::harness::{Appliance, Finished, Host, Namespace, Process, eventually, print_end};

#[derive(Clone)]
pub enum Switch {
    /// With these flags besides `--ovsdb`.
    Weir(String),
    /// With its userspace datapath.
    OpenVswitch,
}

impl Switch {
    pub fn weir(flags: &str) -> Self {
        match env::var("OVN_SWITCH").as_deref() {
            Ok("ovs") => Self::OpenVswitch,
            _ => Self::Weir(flags.to_owned()),
        }
    }
}

enum Running<'a> {
    Weir(Appliance<'a>),
    OpenVswitch(Process),
}

/// Its tunnels end on the bridge `br-phy`, which has the interface `underlay`.
pub struct Chassis<'a> {
    pub name: String,
    pub host: &'a Host,
    ovn: &'a Ovn,
    address: String,
    switch: Switch,
    controller: Process,
    running: Option<Running<'a>>,
    database: Process,
}

impl<'a> Chassis<'a> {
    pub(super) fn start(ovn: &'a Ovn, host: &'a Host, number: u8, switch: Switch) -> Self {
        let (name, address) = (format!("hv{number}"), format!("192.0.2.{number}"));
        host.create_database("db", "openvswitch/vswitch");
        let database = host.serve_database("db");
        let settings = format!(
            "init
            set Open_vSwitch . external_ids:system-id={name} external_ids:ovn-remote={}
            set Open_vSwitch . external_ids:ovn-encap-type=geneve external_ids:ovn-encap-ip={address}
            set Open_vSwitch . external_ids:ovn-bridge-datapath-type=netdev",
            ovn.central.remote("sb")
        );
        host.transact("ovs-vsctl --no-wait", &settings);
        let mut chassis = Self {
            name,
            host,
            ovn,
            address,
            switch,
            controller: start_controller(host),
            running: None,
            database,
        };
        chassis.launch_switch();
        chassis.add_physical_bridge("br-phy", "underlay");
        chassis.address_underlay();
        ovn.sb(&format!("wait-until Chassis {}", chassis.name));
        chassis
    }

    /// `ovs-vsctl`, with a command on each line. It waits for the switch.
    #[track_caller]
    pub fn vsctl(&self, commands: &str) -> String {
        self.host.transact("ovs-vsctl", commands)
    }

    /// The running weir, unless this chassis has Open vSwitch.
    pub fn weir(&self) -> Option<&Appliance<'a>> {
        match &self.running {
            Some(Running::Weir(weir)) => Some(weir),
            _ => None,
        }
    }

    /// Gives `guest` a port on `br-int`, and waits until OVN has bound it here and has its flows.
    #[track_caller]
    pub fn plug(&self, guest: &Guest) {
        let name = &guest.name;
        guest.attach(&self.host.network);
        self.spare_offloads(&guest.network, "eth0");
        self.vsctl(&format!(
            "add-port br-int {name}
            set Interface {name} external_ids:iface-id={name}"
        ));
        self.vsctl(&format!(
            "wait-until Interface {name} external_ids:ovn-installed=true"
        ));
        self.ovn
            .nb(&format!("wait-until Logical_Switch_Port {name} up=true"));
    }

    /// Takes its port off `br-int`. The interface stays until the guest is plugged in elsewhere.
    #[track_caller]
    pub fn unplug(&self, guest: &Guest) {
        let name = &guest.name;
        self.vsctl(&format!("del-port {name}"));
        self.ovn
            .nb(&format!("wait-until Logical_Switch_Port {name} up=false"));
    }

    pub(super) fn join_provider_network(&self) {
        self.add_physical_bridge("br-ex", "provider");
        self.vsctl("set Open_vSwitch . external_ids:ovn-bridge-mappings=provider:br-ex");
    }

    /// Adds a bridge with an interface on the physical `network`, whose far end is `NETWORK-CHASSIS`.
    fn add_physical_bridge(&self, bridge: &str, network: &str) {
        let (central, far_end) = (&self.ovn.central, format!("{network}-{}", self.name));
        (self.host.network).link(network, &central.network, &far_end);
        central.run(&format!("ip link set {far_end} mtu 1600 master {network}"));
        self.spare_offloads(&central.network, &far_end);
        // A userspace switch shares the interface with the host's stack, which must keep out.
        self.host
            .run(&format!("ip link set {network} mtu 1600 arp off"));
        self.host.run(&format!(
            "sysctl net.ipv4.conf.{network}.rp_filter=1 net.ipv6.conf.{network}.disable_ipv6=1"
        ));
        self.vsctl(&format!(
            "add-br {bridge}
            set Bridge {bridge} datapath_type=netdev
            add-port {bridge} {network}"
        ));
    }

    fn address_underlay(&self) {
        eventually("br-phy has its interface", || {
            (self.host.network.succeeds("ip link set br-phy up")).then_some(())
        });
        self.host.run(&format!(
            "ip address replace {}/24 dev br-phy",
            self.address
        ));
    }

    /// Open vSwitch's userspace datapath would pass on a frame whose checksum is unfinished.
    fn spare_offloads(&self, sender: &Namespace, interface: &str) {
        if let Switch::OpenVswitch = self.switch {
            sender.run(&format!("ethtool -K {interface} tx off"));
        }
    }

    fn launch_switch(&mut self) {
        let (host, database) = (self.host, self.host.remote("db"));
        self.running = Some(match &self.switch {
            Switch::Weir(flags) => Running::Weir(Appliance::start_under(
                Some(&host.network),
                &host.variables(),
                &format!(
                    "--ovsdb {database} --state-dir {} {flags}",
                    host.files.path("state")
                ),
            )),
            Switch::OpenVswitch => Running::OpenVswitch(
                host.start("vswitchd", "ovs-vswitchd --disable-system --pidfile"),
            ),
        });
    }

    /// Ends the switch with `signal`. If that is weir, gives what it left behind.
    pub fn stop_switch(&mut self, signal: Signal) -> Option<Finished> {
        match self.running.take()? {
            Running::Weir(weir) => {
                weir.process.signal(signal);
                Some(weir.wait())
            }
            Running::OpenVswitch(mut daemon) => {
                end(&mut daemon, signal);
                None
            }
        }
    }

    /// Ends the switch with `signal`, and starts it again. Nothing else on the host is touched.
    pub fn restart_switch(&mut self, signal: Signal) {
        let finished = self.stop_switch(signal);
        if signal != Signal::SIGKILL {
            finished.map(Finished::successfully);
        }
        self.launch_switch();
    }

    pub fn restart_database(&mut self) {
        end(&mut self.database, Signal::SIGTERM);
        self.database = self.host.serve_database("db");
    }

    /// As `ovn-ctl restart_controller` does it, which leaves the chassis registered.
    pub fn restart_controller(&mut self) {
        self.host.run("ovn-appctl -t ovn-controller exit --restart");
        self.controller.wait();
        self.controller = start_controller(self.host);
    }

    /// Stops the switch. If that is weir, it must end well, with every packet accounted for.
    #[track_caller]
    pub fn stop(mut self) -> Option<Finished> {
        self.stop_switch(Signal::SIGTERM)
            .map(Finished::successfully)
    }
}

impl Drop for Chassis<'_> {
    fn drop(&mut self) {
        if let Some(weir) = self.weir().filter(|_| thread::panicking()) {
            print_end(&format!("weir on {}", self.name), &weir.log());
        }
    }
}

fn start_controller(host: &Host) -> Process {
    let line = format!("ovn-controller --pidfile {}", host.remote("db"));
    host.start("controller", &line)
}

fn end(daemon: &mut Process, signal: Signal) {
    daemon.signal(signal);
    daemon.wait();
}
