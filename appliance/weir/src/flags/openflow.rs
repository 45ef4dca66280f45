//! The flags of `weir run` for OpenFlow, with addresses as Open vSwitch writes them.

use std::net::{IpAddr, Ipv4Addr};
use std::os::unix::net::SocketAddr;
use std::path::PathBuf;

use weir_runtime::openflow::{Address, Settings, TlsFiles};

/// IANA's port for OpenFlow.
const DEFAULT_PORT: u16 = 6653;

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

    fn tls(&self) -> Option<TlsFiles> {
        Some(TlsFiles {
            private_key: self.private_key.clone()?,
            certificate: self.certificate.clone()?,
            ca_cert: self.ca_cert.clone()?,
        })
    }
}

fn unix(path: &str) -> Result<Address, &'static str> {
    match SocketAddr::from_pathname(path) {
        Ok(_) if !path.is_empty() => Ok(Address::Unix(path.into())),
        _ => Err("give a socket's path of 1 to 107 bytes"),
    }
}

fn ip(text: &str) -> Option<IpAddr> {
    let bare = text
        .strip_prefix('[')
        .and_then(|text| text.strip_suffix(']'));
    bare.unwrap_or(text).parse().ok()
}

fn passive(text: &str) -> Result<Address, &'static str> {
    let tcp = |rest: &str| {
        let (port, host) = match rest.split_once(':') {
            Some((port, host)) => (port, ip(host)?),
            None => (rest, Ipv4Addr::LOCALHOST.into()),
        };
        let port = if port.is_empty() {
            DEFAULT_PORT
        } else {
            port.parse().ok()?
        };
        Some((host, port).into())
    };
    let tcp = |rest| tcp(rest).ok_or("the port comes first, as in ptcp:6653:192.0.2.1");
    match text.split_once(':') {
        Some(("unix" | "punix", path)) => unix(path),
        Some(("ptcp", rest)) => tcp(rest).map(Address::Tcp),
        Some(("pssl", rest)) => tcp(rest).map(Address::Tls),
        Some(("ssl", _)) => Err("write pssl:PORT[:IP] to listen, or use --controller to connect"),
        Some(("tcp", _)) => Err("write ptcp:PORT[:IP] to listen, or use --controller to connect"),
        _ => Err("write unix:PATH, ptcp:PORT[:IP] or pssl:PORT[:IP]"),
    }
}

fn active(text: &str) -> Result<Address, &'static str> {
    let tcp = |rest: &str| {
        let address = (rest.parse().ok()).or_else(|| Some((ip(rest)?, DEFAULT_PORT).into()));
        address.ok_or("give an address and not a name, as in tcp:192.0.2.1:6653 or tcp:[::1]:6653")
    };
    match text.split_once(':') {
        Some(("unix", path)) => unix(path),
        Some(("tcp", rest)) => tcp(rest).map(Address::Tcp),
        Some(("ssl", rest)) => tcp(rest).map(Address::Tls),
        _ => Err("write tcp:IP[:PORT], ssl:IP[:PORT] or unix:PATH"),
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
