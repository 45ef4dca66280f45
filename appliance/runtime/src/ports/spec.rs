//! The `[NAME=]SPEC[,ofport=N]` of `--port`.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use weir_switch::OfPort;

const KINDS: &str = "pci:ADDRESS, iface:NAME, vhost:PATH, memif:PATH, tap:NAME, pcap:in=FILE,out=FILE, null or dpdk:DEVARGS";
/// Interface names hold this much, as do OpenFlow's port names.
const MAX_NAME: usize = 15;

/// A port as the operator described it.
#[derive(Clone, Debug, PartialEq)]
pub struct PortSpec {
    /// The name that was given, if any.
    pub(crate) name: Option<String>,
    /// The OpenFlow number that was given, if any.
    pub(crate) ofport: Option<OfPort>,
    /// The SPEC as it was written.
    pub(crate) text: String,
    pub(crate) kind: Kind,
    /// Nothing is ever sent on it.
    pub(crate) is_mirror: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Kind {
    /// A NIC, by its address and any driver arguments.
    Pci(String),
    Interface {
        name: String,
        via: Option<Via>,
    },
    Vhost {
        path: String,
        role: Role,
    },
    Memif {
        path: String,
        role: Role,
    },
    Tap(String),
    Pcap {
        input: Option<PathBuf>,
        output: Option<PathBuf>,
        speed: Option<f64>,
    },
    Null,
    /// Any other DPDK device.
    Virtual(String),
}

/// How frames leave the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Via {
    Xdp,
    Packet,
}

/// Which end of a socket weir is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Server,
    Client,
}

impl PortSpec {
    /// The same port, on which nothing is ever sent if it `is_mirror`.
    pub fn mirror(self, is_mirror: bool) -> Self {
        Self { is_mirror, ..self }
    }

    /// Whether a switch of these ports is passive.
    pub(crate) fn are_mirrors(ports: &[Self]) -> bool {
        !ports.is_empty() && ports.iter().all(|port| port.is_mirror)
    }

    /// The name in flows and metrics: the given one, else the interface's, else `p` and the number.
    pub(crate) fn name(&self, number: OfPort) -> String {
        match (&self.name, &self.kind) {
            (Some(name), _) | (None, Kind::Interface { name, .. } | Kind::Tap(name)) => {
                name.clone()
            }
            _ => format!("p{}", number.0),
        }
    }

    /// The same port, with each relative path taken from `folder`.
    pub(crate) fn relative_to(mut self, folder: &Path) -> Self {
        match &mut self.kind {
            Kind::Vhost { path, .. } | Kind::Memif { path, .. } => {
                *path = folder.join(&path).display().to_string();
            }
            Kind::Pcap { input, output, .. } => {
                let files = input.iter_mut().chain(output);
                (files.filter(|path| *path != Path::new("-")))
                    .for_each(|path| *path = folder.join(&path));
            }
            _ => {}
        }
        self
    }

    /// The kernel interface that it is.
    pub(crate) fn interface(&self) -> Option<&str> {
        match &self.kind {
            Kind::Interface { name, .. } | Kind::Tap(name) => Some(name),
            _ => None,
        }
    }

    /// Whether it has an `in=`.
    pub(crate) fn replays(&self) -> bool {
        matches!(self.kind, Kind::Pcap { input: Some(_), .. })
    }

    /// The file of its `out=`.
    pub(crate) fn recording(&self) -> Option<&Path> {
        match &self.kind {
            Kind::Pcap { output, .. } => output.as_deref(),
            _ => None,
        }
    }

    /// Whether frames arrive from something other than a capture file.
    pub(crate) fn is_live(&self) -> bool {
        !matches!(self.kind, Kind::Pcap { .. } | Kind::Null)
    }
}

impl FromStr for PortSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (text, ofport) = without_ofport(text.trim())?;
        let (name, text) = match text.split_once('=') {
            Some((name, rest)) if !name.contains(':') => (Some(port_name(name)?), rest),
            _ => (None, text.as_str()),
        };
        let (kind, rest) = text.split_once(':').unwrap_or((text, ""));
        let parse: fn(&str) -> Result<Kind, String> = match kind {
            "pci" => pci,
            "iface" => interface,
            "vhost" => |rest| socket(rest).map(|(path, role)| Kind::Vhost { path, role }),
            "memif" => |rest| socket(rest).map(|(path, role)| Kind::Memif { path, role }),
            "tap" => |rest| interface_name(rest).map(Kind::Tap),
            "pcap" => pcap,
            "null" if rest.is_empty() => |_| Ok(Kind::Null),
            "dpdk" => dpdk,
            _ => return Err(format!("a port is one of {KINDS}")),
        };
        Ok(Self {
            name,
            ofport,
            text: text.to_owned(),
            kind: parse(rest)?,
            is_mirror: false,
        })
    }
}

/// `ofport=` may stand anywhere among the options of any kind of port.
fn without_ofport(text: &str) -> Result<(String, Option<OfPort>), String> {
    let Some((before, rest)) = text.split_once(",ofport=") else {
        return Ok((text.to_owned(), None));
    };
    let (digits, after) = rest.split_at(rest.find(',').unwrap_or(rest.len()));
    match digits.parse().map(OfPort) {
        _ if after.contains(",ofport=") => Err("ofport= is given twice".to_owned()),
        Ok(number) if (OfPort(1)..=OfPort::MAX).contains(&number) => {
            Ok((format!("{before}{after}"), Some(number)))
        }
        _ => Err(format!("ofport is a number from 1 to {}", OfPort::MAX)),
    }
}

fn port_name(name: &str) -> Result<String, String> {
    let plain = name
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    if plain && name.len() <= MAX_NAME && name.starts_with(|c: char| c.is_ascii_alphabetic()) {
        Ok(name.to_owned())
    } else {
        Err(format!(
            "a port's name starts with a letter and has up to {MAX_NAME} letters, digits, `-`, `_` or `.`"
        ))
    }
}

fn interface_name(name: &str) -> Result<String, String> {
    let odd = |c: char| c.is_whitespace() || c.is_control() || "/,:=%".contains(c);
    if name.is_empty() || name.len() > MAX_NAME || name.contains(odd) {
        return Err(format!(
            "an interface's name has 1 to {MAX_NAME} characters, as `ip link` shows it"
        ));
    }
    Ok(name.to_owned())
}

/// DPDK knows a NIC by its address in full and in lower case.
fn pci(devargs: &str) -> Result<Kind, String> {
    let (address, arguments) = devargs.split_at(devargs.find(',').unwrap_or(devargs.len()));
    let shape: String = address
        .chars()
        .map(|c| if c.is_ascii_hexdigit() { 'x' } else { c })
        .collect();
    let domain = match shape.as_str() {
        "xx:xx.x" => "0000:",
        "xxxx:xx:xx.x" | "xxxxx:xx:xx.x" => "",
        _ => return Err("a PCI address looks like 0000:3b:00.0; `lspci -D` lists them".to_owned()),
    };
    Ok(Kind::Pci(format!(
        "{domain}{}{arguments}",
        address.to_ascii_lowercase()
    )))
}

fn dpdk(devargs: &str) -> Result<Kind, String> {
    if devargs.is_empty() {
        return Err("name a DPDK device, as in dpdk:net_null0".to_owned());
    }
    pci(devargs).or_else(|_| Ok(Kind::Virtual(devargs.to_owned())))
}

fn interface(rest: &str) -> Result<Kind, String> {
    let (name, via) = match rest.split_once(',') {
        None => (rest, None),
        Some((name, "via=xdp")) => (name, Some(Via::Xdp)),
        Some((name, "via=packet")) => (name, Some(Via::Packet)),
        Some(_) => {
            return Err("the only option of an interface is via=xdp or via=packet".to_owned());
        }
    };
    Ok(Kind::Interface {
        name: interface_name(name)?,
        via,
    })
}

fn socket(rest: &str) -> Result<(String, Role), String> {
    const MAX_PATH: usize = 107;
    let (path, role) = match rest.split_once(',') {
        None => (rest, Role::Server),
        Some((path, "role=server")) => (path, Role::Server),
        Some((path, "role=client")) => (path, Role::Client),
        Some(_) => {
            return Err("the only option of a socket is role=server or role=client".to_owned());
        }
    };
    if path.is_empty() || path.len() > MAX_PATH {
        return Err(format!("a socket's path has 1 to {MAX_PATH} bytes"));
    }
    Ok((path.to_owned(), role))
}

fn pcap(rest: &str) -> Result<Kind, String> {
    let (mut input, mut output, mut speed) = (None, None, None);
    for option in rest.split(',') {
        match option
            .split_once('=')
            .filter(|(_, value)| !value.is_empty())
        {
            Some(("in", path)) if input.is_none() => input = Some(path.into()),
            Some(("out", path)) if output.is_none() => output = Some(path.into()),
            Some(("speed", times)) if speed.is_none() => {
                let times = times
                    .parse()
                    .ok()
                    .filter(|&times: &f64| times > 0.0 && times.is_finite());
                speed = Some(times.ok_or(
                    "speed is a number above 0: 1 keeps the capture's pace, 2 doubles it",
                )?);
            }
            _ => {
                return Err(
                    "a pcap port takes in=FILE, out=FILE and speed=X, each at most once".to_owned(),
                );
            }
        }
    }
    if input.is_none() && speed.is_some() {
        return Err("speed needs a capture to play: add in=FILE".to_owned());
    }
    Ok(Kind::Pcap {
        input,
        output,
        speed,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> (String, Kind) {
        let spec: PortSpec = text.parse().unwrap();
        (spec.name(OfPort(3)), spec.kind)
    }

    #[test]
    fn a_name_is_told_from_an_option() {
        let replay = Kind::Pcap {
            input: Some("a=b.pcap".into()),
            output: None,
            speed: Some(2.5),
        };
        assert_eq!(
            parse("pcap:in=a=b.pcap,speed=2.5"),
            ("p3".into(), replay.clone())
        );
        assert_eq!(
            parse("wan=pcap:in=a=b.pcap,speed=2.5"),
            ("wan".into(), replay)
        );
        assert_eq!(parse("sink=null"), ("sink".into(), Kind::Null));
        assert_eq!(parse("iface:eth0,via=xdp").0, "eth0");
    }

    #[test]
    fn ofport_stands_anywhere_among_the_options() {
        for (with, without) in [
            ("null,ofport=7", "null"),
            ("a=iface:eth0,ofport=7,via=xdp", "a=iface:eth0,via=xdp"),
            ("pci:3b:00.0,x=y,ofport=7", "pci:3b:00.0,x=y"),
        ] {
            let expected = PortSpec {
                ofport: Some(OfPort(7)),
                ..without.parse().unwrap()
            };
            assert_eq!(with.parse(), Ok(expected));
        }
    }

    #[test]
    fn a_pci_address_is_completed_however_it_is_given() {
        for text in ["pci:3B:00.0,x=Y", "dpdk:0000:3b:00.0,x=Y"] {
            assert_eq!(parse(text).1, Kind::Pci("0000:3b:00.0,x=Y".into()));
        }
    }

    #[test]
    fn a_mistake_is_answered_with_the_right_form() {
        for (text, hint) in [
            ("eth0", "iface:NAME"),
            ("pci:eth0", "lspci"),
            ("pcap:file.pcap", "in=FILE"),
            ("pcap:in=a,speed=nan", "above 0"),
            ("pcap:out=a,speed=1", "add in=FILE"),
            ("7=null", "starts with a letter"),
            ("null,ofport=0", "1 to 65279"),
            ("null,ofport=65280", "1 to 65279"),
            ("null,ofport=", "1 to 65279"),
            ("null,ofport=1,ofport=1", "twice"),
            ("tap:", "1 to 15"),
            ("vhost:/run/a,queues=2", "role=server"),
        ] {
            let error = text.parse::<PortSpec>().unwrap_err();
            assert!(error.contains(hint), "{text}: {error}");
        }
    }
}
