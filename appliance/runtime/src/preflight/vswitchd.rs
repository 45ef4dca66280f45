//! The ports of Open vSwitch's userspace datapath.
//!
//! It reads them through packet sockets, as weir does, so the kernel shows no bridge above them.

use std::fs;
use std::path::PathBuf;

/// Whether `ovs-vswitchd` has the interface with this index. Only its user and root can tell.
pub fn has_port(index: i32) -> bool {
    let table = fs::read_to_string("/proc/net/packet").unwrap_or_default();
    let sockets = Vec::from_iter(table.lines().filter_map(|line| {
        match Vec::from_iter(line.split_whitespace())[..] {
            [_, _, _, _, interface, .., inode] if interface.parse() == Ok(index) => {
                Some(PathBuf::from(format!("socket:[{inode}]")))
            }
            _ => None,
        }
    }));
    !sockets.is_empty() && open_files().any(|file| sockets.contains(&file))
}

fn open_files() -> impl Iterator<Item = PathBuf> {
    let entries = |folder: PathBuf| {
        fs::read_dir(folder)
            .into_iter()
            .flatten()
            .flatten()
            .map(|it| it.path())
    };
    entries("/proc".into())
        .filter(|process| {
            fs::read(process.join("comm")).is_ok_and(|name| name == b"ovs-vswitchd\n")
        })
        .flat_map(move |process| entries(process.join("fd")))
        .filter_map(|descriptor| fs::read_link(descriptor).ok())
}
