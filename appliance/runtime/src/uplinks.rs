//! The interfaces by which the host itself is reached. To take one over cuts the host off.

use std::collections::BTreeMap;
use std::fs;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use nix::net::if_::if_indextoname;

use crate::netlink::routes;

/// The kernel stacks no more interfaces than this on each other.
const MAX_DEPTH: usize = 8;

/// What the host uses an interface for, the graver last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Use {
    Address,
    DefaultRoute,
}

pub struct Uplinks {
    uses: BTreeMap<String, Use>,
    folder: PathBuf,
}

impl Uplinks {
    /// `root` holds `proc` and `sys`.
    pub fn read(root: &Path) -> Self {
        let mut uplinks = Self::without_routes(root);
        for table in ["proc/net/route", "proc/net/ipv6_route"] {
            let routes = fs::read_to_string(root.join(table)).unwrap_or_default();
            let defaults = routes.lines().filter_map(default_route);
            uplinks
                .uses
                .extend(defaults.map(|name| (name.to_owned(), Use::DefaultRoute)));
        }
        uplinks
    }

    /// Those that have addresses. Among a thousand interfaces, to read the routes takes ten times as long.
    pub fn without_routes(root: &Path) -> Self {
        Self {
            uses: addressed().map(|name| (name, Use::Address)).collect(),
            folder: root.join("sys/class/net"),
        }
    }

    /// The gravest use of `name`, or of a bond, bridge or VLAN above it.
    pub fn use_of(&self, name: &str) -> Option<Use> {
        self.use_within(name, MAX_DEPTH)
    }

    fn use_within(&self, name: &str, depth: usize) -> Option<Use> {
        let entries = fs::read_dir(self.folder.join(name)).into_iter().flatten();
        let above = entries.flatten().filter_map(|entry| {
            let upper = entry.file_name().into_string().ok()?;
            self.use_within(upper.strip_prefix("upper_")?, depth.checked_sub(1)?)
        });
        above.max().max(self.uses.get(name).copied())
    }
}

/// The interfaces with an address that is good beyond their own link.
pub fn addressed() -> impl Iterator<Item = String> {
    let is_link_local = |address| matches!(address, IpAddr::V6(it) if it.is_unicast_link_local());
    (routes::addresses().into_iter().flatten())
        .filter(move |&(_, address)| !is_link_local(address))
        .filter_map(|(index, _)| {
            if_indextoname(index.cast_unsigned())
                .ok()?
                .into_string()
                .ok()
        })
}

/// The interface in a line of either routing table, if its prefix is empty.
fn default_route(line: &str) -> Option<&str> {
    match Vec::from_iter(line.split_whitespace())[..] {
        [name, _, _, _, _, _, _, "00000000", _, _, _] => Some(name),
        // The kernel keeps an unreachable default on the loopback interface.
        [_, "00", _, _, _, _, _, _, _, name] if name != "lo" => Some(name),
        _ => None,
    }
}
