//! The flags of `weir run` for OpenFlow, with addresses as Open vSwitch writes them.

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::time::Duration;

use weir_runtime::openflow::{Address, FailMode, Policy, Protocols, Settings, Timers, TlsFiles};

use super::choice::{Choices, one_of};

#[rustfmt::skip]
const FAIL_MODES: Choices<FailMode> = &[
    ("secure", FailMode::Secure, "Keeps its flows"),
    ("standalone", FailMode::Standalone, "Deletes its flows, and is a learning switch until one is back"),
];

#[derive(Clone, clap::Args)]
#[group(id = "openflow-flags")]
pub struct Flags {
    /// Listens for OpenFlow peers, such as ovs-ofctl. IP is 127.0.0.1 unless given. Repeatable
    #[arg(long = "openflow", value_name = "unix:PATH|ptcp:PORT[:IP]|pssl:PORT[:IP]", value_parser = passive)]
    listen: Vec<Address>,

    /// Connects to an OpenFlow controller, and again whenever the connection is lost. PORT is
    /// 6653 unless given. Repeatable
    #[arg(long = "controller", value_name = "tcp:IP[:PORT]|ssl:IP[:PORT]|unix:PATH", value_parser = active)]
    controllers: Vec<Address>,

    /// What the switch does when every controller has been away for three probe intervals
    #[arg(long, value_name = "MODE", default_value = "secure", requires = "controllers", value_parser = one_of(FAIL_MODES))]
    fail_mode: FailMode,

    /// Milliseconds of silence after which a controller is probed, or 0 for never [default: 5000]
    #[arg(long, value_name = "MS", requires = "controllers")]
    inactivity_probe: Option<u32>,

    /// The most milliseconds between attempts to reach a controller [default: 4000]
    #[arg(long, value_name = "MS", requires = "controllers", value_parser = clap::value_parser!(u32).range(1000..))]
    max_backoff: Option<u32>,

    /// The versions of OpenFlow to offer, such as OpenFlow13,OpenFlow15 [default: all four]
    #[arg(long, value_name = "VERSIONS", value_parser = protocols)]
    protocols: Option<Protocols>,

    /// The switch's OpenFlow identifier, in hexadecimal [default: from the host's name and --state-dir]
    #[arg(long, value_name = "ID", value_parser = datapath_id)]
    datapath_id: Option<u64>,

    /// The switch's key for ssl: and pssl:, in PEM
    #[arg(long, value_name = "FILE", requires_all = ["certificate", "ca_cert"])]
    private_key: Option<PathBuf>,

    /// The certificate of that key, in PEM
    #[arg(long, value_name = "FILE", requires = "private_key")]
    certificate: Option<PathBuf>,

    /// The authorities that sign the certificates of OpenFlow peers, in PEM
    #[arg(long, value_name = "FILE", requires = "private_key")]
    ca_cert: Option<PathBuf>,
}

impl Flags {
    pub fn settings(&self) -> Settings {
        Settings {
            listen: self.listen.clone(),
            controllers: self.controllers.clone(),
            datapath_id: self.datapath_id,
            tls: self.tls(),
        }
    }

    pub fn policy(&self) -> Policy {
        let duration = |millis: u32| Duration::from_millis(millis.into());
        let timers = Timers::new(
            self.max_backoff.map(duration),
            self.inactivity_probe.map(duration),
        );
        let mut policy = Policy::default();
        policy.protocols = self.protocols.unwrap_or_default();
        policy.fail_mode = self.fail_mode;
        policy.timers = Vec::from_iter(self.controllers.iter().map(|it| (it.clone(), timers)));
        policy
    }

    fn tls(&self) -> Option<TlsFiles> {
        Some(TlsFiles {
            private_key: self.private_key.clone()?,
            certificate: self.certificate.clone()?,
            ca_cert: self.ca_cert.clone()?,
        })
    }
}

fn passive(text: &str) -> Result<Address, &'static str> {
    Address::passive(text, Ipv4Addr::LOCALHOST.into())
}

fn active(text: &str) -> Result<Address, &'static str> {
    Address::active(text, Address::OPENFLOW_PORT)
}

fn protocols(text: &str) -> Result<Protocols, &'static str> {
    match Protocols::named(text.split(',')) {
        (protocols, unspoken) if unspoken.is_empty() => Ok(protocols),
        _ => Err("weir speaks OpenFlow10, OpenFlow13, OpenFlow14 and OpenFlow15"),
    }
}

fn datapath_id(text: &str) -> Result<u64, &'static str> {
    u64::from_str_radix(text.strip_prefix("0x").unwrap_or(text), 16)
        .or(Err("give up to 16 hexadecimal digits"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_are_read_as_open_vswitch_writes_them() {
        let shown = |address: Result<Address, _>| address.ok().map(|a| a.to_string());
        assert_eq!(shown(passive("ptcp:6640")).unwrap(), "tcp:127.0.0.1:6640");
        assert_eq!(shown(passive("ptcp::[::1]")).unwrap(), "tcp:[::1]:6653");
        assert_eq!(shown(passive("punix:/run/a:b")).unwrap(), "unix:/run/a:b");
        assert_eq!(
            shown(active("tcp:192.0.2.1")).unwrap(),
            "tcp:192.0.2.1:6653"
        );
        assert_eq!(shown(active("tcp:[::1]:99")).unwrap(), "tcp:[::1]:99");
        assert_eq!(shown(passive("pssl:")).unwrap(), "ssl:127.0.0.1:6653");
        assert_eq!(shown(active("ssl:[::1]")).unwrap(), "ssl:[::1]:6653");
        for bad in [
            "6653",
            "unix:",
            "ptcp:127.0.0.1:6653",
            "tcp:host:1",
            "ptcp:70000",
        ] {
            assert!(passive(bad).is_err() && active(bad).is_err(), "{bad}");
        }
    }
}
