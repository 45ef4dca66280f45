//! The ports of Open vSwitch's userspace datapath.
//!
//! It reads them through packet sockets, as weir does, so the kernel shows no bridge above them.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::PathBuf;

/// Those of the interfaces with these `indexes` that `ovs-vswitchd` has. Only its user and root can tell.
pub fn ports_among(indexes: &HashSet<i32>) -> HashSet<i32> {
    let table = fs::read_to_string("/proc/net/packet").unwrap_or_default();
    let sockets = HashMap::<_, _>::from_iter(table.lines().filter_map(|line| {
        let mut columns = line.split_ascii_whitespace();
        let index = columns
            .nth(4)?
            .parse()
            .ok()
            .filter(|it| indexes.contains(it))?;
        Some((
            PathBuf::from(format!("socket:[{}]", columns.next_back()?)),
            index,
        ))
    }));
    if sockets.is_empty() {
        return HashSet::new();
    }
    open_files()
        .filter_map(|file| sockets.get(&file).copied())
        .collect()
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
