//! The MAC addresses that the database gives to interfaces and bridges.

use weir_ovsdb::Uuid;
use weir_packet::header::Mac;

use super::Context;

const MULTICAST: u8 = 1;
const LOCALLY_ADMINISTERED: u8 = 2;

/// The address that a setting gives to `owner`, if it is one that an interface can have.
pub(super) fn read(text: &str, owner: &str, context: &mut Context) -> Option<[u8; 6]> {
    let mac = text.parse().ok().map(|Mac(mac)| mac).filter(is_unicast);
    if mac.is_none() && !text.is_empty() {
        let complaint = format!("{text} is not a unicast MAC address, so {owner} does without it");
        context.notices.warn(&complaint);
    }
    mac
}

/// The one that Open vSwitch gives the bridge with this row, so that neither its neighbours nor
/// its controllers see a change when weir takes its place.
pub(super) fn of_bridge(row: Uuid) -> [u8; 6] {
    let [a, b, c, d, _, _, e, f, ..] = row.into_bytes();
    [d & !MULTICAST | LOCALLY_ADMINISTERED, c, b, a, f, e]
}

/// Whether a maker has given it out.
pub fn is_universal(mac: &[u8; 6]) -> bool {
    is_unicast(mac) && mac[0] & LOCALLY_ADMINISTERED == 0
}

fn is_unicast(mac: &[u8; 6]) -> bool {
    mac[0] & MULTICAST == 0 && *mac != [0; 6]
}
