//! The `[NAME=]SPEC[,ofport=N]` of `--port`.

mod bfd;
mod bond;
mod guest;
pub(super) mod options;
#[cfg(test)]
mod tests;
mod tunnel;

use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;

use weir_packet::encap::Protocol;
use weir_switch::{
    GuestSettings, OfPort, PortKind, PortSettings, PriorityTags, TunnelPort, VlanMode,
};

const KINDS: &str = "pci:ADDRESS, iface:NAME, vhost:PATH, memif:PATH, tap:NAME, internal:NAME, bond:NAME,NAME, geneve:remote=IP, vxlan:remote=IP, gre:remote=IP, patch:PEER, pcap:in=FILE,out=FILE, null or dpdk:DEVARGS";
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
    /// It is a tap at whose addresses tunnels end.
    pub(crate) is_internal: bool,
    pub(crate) vlans: VlanMode,
    pub(crate) priority_tags: PriorityTags,
    pub(crate) is_protected: bool,
    pub(crate) guest: Box<GuestSettings>,
    /// Its interface outlasts the run, as under ovs-vswitchd: a tap stays, and weir neither brings it up nor
    /// puts its settings back.
    pub(crate) persists: bool,
    /// The host's stack does not receive the frames of its interface, as under a bridge of the kernel.
    pub(crate) is_exclusive: bool,
    /// In the place of `--mtu`, and for a kernel interface too.
    pub(crate) mtu: Option<u16>,
    pub(crate) bfd: Option<Arc<weir_bfd::Config>>,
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
    Tunnel(Arc<TunnelPort>),
    Bond {
        members: Vec<PortSpec>,
        config: weir_bond::Config,
    },
    Pcap {
        input: Option<PathBuf>,
        output: Option<PathBuf>,
        speed: Option<f64>,
    },
    Null,
    /// The way to the patch port with this name.
    Patch {
        peer: String,
    },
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

    /// The same port with these options, which a bond hands on to its members.
    pub(crate) fn with_link(mut self, persists: bool, mtu: Option<u16>) -> Result<Self, String> {
        let is_bond = matches!(self.kind, Kind::Bond { .. });
        if persists && self.interface().is_none() && !is_bond {
            return Err("persist= is for iface:, tap:, internal: and bond:".to_owned());
        } else if mtu.is_some() && (self.is_tunnel() || !self.is_live()) {
            return Err("this kind of port has no MTU".to_owned());
        }
        if let Kind::Bond { members, .. } = &mut self.kind {
            for member in members {
                (member.persists, member.mtu) = (persists && member.interface().is_some(), mtu);
            }
        }
        Ok(Self {
            persists,
            mtu,
            ..self
        })
    }

    /// The same port with that option, which a bond hands on to its members.
    fn exclusive(mut self, is_exclusive: bool) -> Result<Self, String> {
        let can_be = matches!(self.kind, Kind::Interface { .. } | Kind::Bond { .. });
        if is_exclusive && !(can_be && self.persists) {
            return Err("exclusive= is for an iface: or a bond: that has persist=true".to_owned());
        }
        if let Kind::Bond { members, .. } = &mut self.kind {
            (members.iter_mut()).for_each(|member| member.is_exclusive = is_exclusive);
        }
        Ok(Self {
            is_exclusive,
            ..self
        })
    }

    /// Whether opening it may start threads, as a DPDK driver or a recording does.
    pub(crate) fn may_start_threads(&self) -> bool {
        !matches!(
            self.kind,
            Kind::Interface {
                via: Some(Via::Packet),
                ..
            } | Kind::Tap(_)
                | Kind::Tunnel(_)
                | Kind::Null
                | Kind::Patch { .. }
        )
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

    /// What the switch has to know of it.
    pub(crate) fn settings(&self) -> PortSettings {
        let kind = match &self.kind {
            Kind::Tunnel(tunnel) => PortKind::Tunnel(tunnel.clone()),
            Kind::Patch { peer } => PortKind::Patch { peer: peer.clone() },
            _ if self.is_internal => PortKind::Internal,
            _ => PortKind::Plain,
        };
        let mut settings = PortSettings::new(kind, self.vlans.clone());
        (settings.priority_tags, settings.is_protected) = (self.priority_tags, self.is_protected);
        settings.bfd = self.bfd.clone();
        settings.guest.clone_from(&self.guest);
        settings
    }

    pub(crate) fn is_tunnel(&self) -> bool {
        matches!(self.kind, Kind::Tunnel(_))
    }

    pub(crate) fn is_patch(&self) -> bool {
        matches!(self.kind, Kind::Patch { .. })
    }

    /// What is opened for it: a bond's members, or else itself.
    pub(crate) fn parts(&self) -> &[Self] {
        match &self.kind {
            Kind::Bond { members, .. } => members,
            _ => std::slice::from_ref(self),
        }
    }

    /// As a member of a bond, it is known by its interface or its PCI address.
    pub(crate) fn member_name(&self) -> &str {
        match &self.kind {
            Kind::Pci(address) => address,
            _ => self.interface().unwrap_or(&self.text),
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
        !matches!(
            self.kind,
            Kind::Pcap { .. } | Kind::Null | Kind::Patch { .. }
        )
    }
}

impl FromStr for PortSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (text, shared) = options::take(text.trim())?;
        let (text, bfd) = bfd::take(&text)?;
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
            "tap" | "internal" => |rest| interface_name(rest).map(Kind::Tap),
            "geneve" => |rest| tunnel::parse(Protocol::Geneve, rest),
            "vxlan" => |rest| tunnel::parse(Protocol::Vxlan, rest),
            "gre" => |rest| tunnel::parse(Protocol::Gre, rest),
            "bond" => bond::parse,
            "patch" if shared.guest.is_guest() => {
                return Err(
                    "a patch port leads to no guest, and takes no iface_id, tenant or inspect"
                        .to_owned(),
                );
            }
            "patch" => |peer| port_name(peer).map(|peer| Kind::Patch { peer }),
            "pcap" => pcap,
            "null" if rest.is_empty() => |_| Ok(Kind::Null),
            "dpdk" => dpdk,
            _ => return Err(format!("a port is one of {KINDS}")),
        };
        let spec = Self {
            name,
            ofport: shared.ofport,
            text: text.to_owned(),
            kind: parse(rest)?,
            is_mirror: false,
            bfd,
            is_internal: kind == "internal",
            vlans: shared.vlans,
            priority_tags: shared.priority_tags,
            is_protected: shared.is_protected,
            guest: shared.guest.into(),
            persists: false,
            is_exclusive: false,
            mtu: None,
        };
        spec.with_link(shared.persists, shared.mtu)?
            .exclusive(shared.is_exclusive)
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
