//! OVN's two databases and `ovn-northd`, and the physical networks between the chassis.

use std::cell::OnceCell;

use super::chassis::{Chassis, Switch};
use super::guest::Guest;
use crate::harness::{Host, Process};

/// The router's address on the provider network, to which it translates those of the guests.
pub const GATEWAY: &str = "198.51.100.1";
/// A host on the provider network.
pub const OUTSIDE: &str = "198.51.100.100";

pub struct Ovn {
    _daemons: [Process; 3],
    /// It also has two Linux bridges: `underlay` for the tunnels, and `provider` for the way out.
    pub central: Host,
    hypervisors: [OnceCell<Host>; 3],
}

impl Ovn {
    /// One with no chassis, and empty databases.
    pub fn start() -> Self {
        let central = Host::new();
        let [north, south] = ["nb", "sb"].map(|name| {
            central.create_database(name, &format!("ovn/ovn-{name}"));
            central.serve_database(name)
        });
        let (nb, sb) = (central.remote("nb"), central.remote("sb"));
        central.run(&format!("ovn-nbctl --db={nb} init"));
        let northd = format!("ovn-northd --ovnnb-db={nb} --ovnsb-db={sb}");
        for bridge in ["underlay", "provider"] {
            central.run(&format!("ip link add name {bridge} up type bridge"));
        }
        Self {
            _daemons: [central.start("northd", &northd), north, south],
            central,
            hypervisors: Default::default(),
        }
    }

    /// Starts the chassis `hvN`, whose tunnels end at 192.0.2.N. N is from 1 to 3.
    pub fn chassis(&self, number: u8, switch: Switch) -> Chassis<'_> {
        let host = self.hypervisors[usize::from(number) - 1].get_or_init(Host::new);
        Chassis::start(self, host, number, switch)
    }

    /// `ovn-nbctl`, with a command on each line.
    #[track_caller]
    pub fn nb(&self, commands: &str) -> String {
        let program = format!("ovn-nbctl --db={}", self.central.remote("nb"));
        self.central.transact(&program, commands)
    }

    /// `ovn-sbctl`, with a command on each line.
    #[track_caller]
    pub fn sb(&self, commands: &str) -> String {
        let program = format!("ovn-sbctl --db={}", self.central.remote("sb"));
        self.central.transact(&program, commands)
    }

    /// Waits until every chassis has the flows for all that has been asked so far.
    #[track_caller]
    pub fn sync(&self) {
        self.nb("--wait=hv sync");
    }

    /// Adds the logical switch `netN`, for 10.0.N.0/24 and fd00:N::/64. Host 1 of each is `router`.
    pub fn add_network(&self, number: u8) {
        self.nb(&format!(
            "--may-exist lr-add router
            ls-add net{number}
            {}",
            router_port(
                &format!("net{number}"),
                &format!("02:00:00:00:{number:02}:01 10.0.{number}.1/24 fd00:{number}::1/64"),
            )
        ));
    }

    /// Joins `router` to the provider network, with SNAT, on the first of `gateways` that is alive.
    /// Gives the host that is [`OUTSIDE`].
    pub fn add_gateway(&self, gateways: &[&Chassis]) -> Guest {
        self.nb(&format!(
            "ls-add public
            {}
            lsp-add public uplink
            set Logical_Switch_Port uplink type=localnet addresses=unknown options:network_name=provider
            lr-nat-add router snat {GATEWAY} 10.0.0.0/16",
            router_port("public", &format!("02:00:00:00:ff:01 {GATEWAY}/24"))
        ));
        for (priority, chassis) in (1..).zip(gateways.iter().rev()) {
            chassis.join_provider_network();
            self.nb(&format!(
                "lrp-set-gateway-chassis to-public {} {priority}",
                chassis.name
            ));
        }
        let outside = Guest::new("outside", "02:00:00:00:ff:64", OUTSIDE);
        outside.attach(&self.central.network);
        self.central.run("ip link set outside master provider");
        outside.run(&format!("ip address add {OUTSIDE}/24 dev eth0"));
        outside
    }

    /// Adds a logical port to `netN`, for a guest at 10.0.N.HOST that has yet to be plugged in.
    pub fn add_port(&self, name: &str, network: u8, host: u8) -> Guest {
        let mac = format!("02:00:00:00:{network:02}:{host:02}");
        let guest = Guest::new(name, &mac, &format!("10.0.{network}.{host}"));
        let addresses = format!("'{mac} {}'", guest.address);
        self.nb(&format!(
            "lsp-add net{network} {name}
            lsp-set-addresses {name} {addresses}
            lsp-set-port-security {name} {addresses}"
        ));
        guest
    }

    /// The same, plugged into `chassis`, and with its address and route set.
    pub fn add_guest(&self, chassis: &Chassis, name: &str, network: u8, host: u8) -> Guest {
        let guest = self.add_port(name, network, host);
        chassis.plug(&guest);
        guest.run(&format!("ip address add {}/24 dev eth0", guest.address));
        guest.run(&format!("ip route add default via 10.0.{network}.1"));
        guest
    }

    /// A security group as Neutron writes one. Its members may call anyone, and take the calls that
    /// match `admitted`.
    pub fn add_security_group(&self, name: &str, members: &str, admitted: &str) {
        self.nb(&format!(
            "pg-add {name} {members}
            acl-add {name} from-lport 1002 'inport == @{name} && ip' allow-related
            acl-add {name} to-lport 1002 'outport == @{name} && ({admitted})' allow-related
            acl-add {name} to-lport 1001 'outport == @{name} && ip' drop"
        ));
    }
}

/// The commands that join `router` to a switch, by its port `to-SWITCH`.
fn router_port(switch: &str, addresses: &str) -> String {
    format!(
        "lrp-add router to-{switch} {addresses}
        lsp-add {switch} from-{switch}
        set Logical_Switch_Port from-{switch} type=router addresses=router options:router-port=to-{switch}"
    )
}
