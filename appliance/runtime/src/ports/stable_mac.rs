//! The MAC address of an internal port, which stays the same until the machine restarts.
//!
//! With a new one at each start of weir, the far ends of its tunnels would send to the old one until their
//! neighbour entries ran out, which takes half a minute.

use std::fs;
use std::os::unix::fs::MetadataExt;

const MULTICAST: u8 = 1;
const LOCALLY_ADMINISTERED: u8 = 2;

/// It differs between machines, network namespaces and names. Nothing if `/proc` does not tell those.
pub fn stable_mac(name: &str) -> Option<[u8; 6]> {
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
    let namespace = fs::metadata("/proc/thread-self/ns/net").ok()?.ino();
    // The last group of a random UUID has 48 random bits.
    let random = u64::from_str_radix(boot.trim().rsplit('-').next()?, 16).ok()?;
    let place = crc32c::crc32c(format!("{namespace}/{name}").as_bytes());
    let mut mac: [u8; 6] = *(random ^ u64::from(place)).to_be_bytes().last_chunk()?;
    mac[0] = mac[0] & !MULTICAST | LOCALLY_ADMINISTERED;
    Some(mac)
}
