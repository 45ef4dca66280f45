//! Which packets make connections in format 8, where Suricata's flows are the model.
//!
//! TCP, UDP and SCTP have one for each pair of ports, ESP for each SPI, and ICMP for each type and its
//! answer. Other protocols and ICMP's errors have none, so rules meet each of their packets by itself.

use std::borrow::Cow;
use std::cmp::Ordering;

use weir_packet::header::{Icmp, ip_proto};
use weir_packet::{Datagram, Layers, Link, Transport};
use weir_stream::{Direction, Locator, Tuple};

use super::Inspector;
use super::identity::tuple_of;
use crate::context::Frame;
use crate::{EveFormat, Log};

const UNREACHABLE: u8 = 3;
/// Besides that: source quench, redirect, time exceeded and parameter problem.
const ICMP_ERRORS: [u8; 5] = [UNREACHABLE, 4, 5, 11, 12];

/// The ICMP type that the end with the lower address sends in this exchange, or a number above all types.
fn type_from_lower_end(tuple: &Tuple, kind: u8) -> u32 {
    match (
        tuple.src.cmp(&tuple.dst),
        Icmp::counterpart(tuple.protocol, kind),
    ) {
        (Ordering::Equal, Some(counterpart)) => kind.min(counterpart).into(),
        (Ordering::Less | Ordering::Equal, _) => kind.into(),
        (Ordering::Greater, Some(counterpart)) => counterpart.into(),
        (Ordering::Greater, None) => 0x100 | u32::from(kind),
    }
}

/// The bytes that a connection counts for a packet that was in a tunnel or in fragments.
pub(super) fn counted_len(frame: &Frame<'_>) -> usize {
    // The defragmenter leaves it in.
    const FRAGMENT_HEADER_LEN: usize = 8;
    let len = frame.bytes.len();
    match frame.carrier {
        Some(carrier) => carrier.counted_len(len, frame.link),
        None if frame.defragmented && frame.layers.ip.is_some_and(|ip| ip.src.is_ipv6()) => {
            len - FRAGMENT_HEADER_LEN
        }
        None => len,
    }
}

impl Inspector {
    /// The connection of a packet whose addresses and ports give `locator`, if it is to have one.
    #[inline(always)]
    pub(super) fn connection_for<'l>(
        &self,
        frame: &[u8],
        layers: &Layers,
        locator: &'l Locator,
    ) -> Option<Cow<'l, Locator>> {
        let is_usual = matches!(
            layers.transport,
            Transport::Tcp { .. } | Transport::Udp { .. }
        );
        match is_usual || self.worker.options.parsing.format == EveFormat::V7 {
            true => Some(Cow::Borrowed(locator)),
            false => self.narrow(frame, layers, locator).map(Cow::Owned),
        }
    }

    #[inline(never)]
    fn narrow(&self, frame: &[u8], layers: &Layers, locator: &Locator) -> Option<Locator> {
        let id = match (layers.ip?.proto, layers.transport) {
            (ip_proto::SCTP, _) => return Some(*locator),
            (ip_proto::ESP, _) => u32::from_be_bytes(*layers.payload.of(frame).first_chunk()?),
            (ip_proto::ICMP, Transport::Icmp { kind, .. }) if ICMP_ERRORS.contains(&kind) => {
                return None;
            }
            (_, Transport::Icmp { kind, .. }) => type_from_lower_end(&locator.tuple(), kind),
            _ => return None,
        };
        // The scope 0 is that of no scope.
        let tenant = locator.key().tenant().in_scope(u64::from(id) + 1);
        let narrowed = self.table.locate_in(&locator.tuple(), tenant);
        Some(match locator.translation() {
            Some(_) => narrowed.translated(),
            None => narrowed,
        })
    }

    /// Has a "destination unreachable" counted in the records of the connection that it quotes. It
    /// changes nothing else there, since anybody on the way can send one.
    pub(super) fn count_icmp_error(&mut self, frame: Frame<'_>, own: &Locator) -> Option<()> {
        let logs = self.worker.logs;
        let is_logged = logs.contains(Log::Flow) || logs.contains(Log::Netflow);
        let is_unreachable = frame.layers.ip?.proto == ip_proto::ICMP
            && matches!(
                frame.layers.transport,
                Transport::Icmp {
                    kind: UNREACHABLE,
                    ..
                }
            );
        if !is_logged || !is_unreachable {
            return None;
        }
        let quoted = Datagram::of(frame.layers.payload.of(frame.bytes), Link::RawIp)?;
        let quoted = tuple_of((quoted.flow, frame.layers.vlans));
        let locator = self.table.locate_in(&quoted, own.key().tenant());
        let connection = self.table.find_mut(&locator)?;
        let client = (connection.tuple.src, connection.tuple.src_port);
        let direction = match client == (quoted.src, quoted.src_port) {
            true => Direction::ToClient,
            false => Direction::ToServer,
        };
        let side = connection.flow.sender(direction);
        let errors = &mut connection.state.history().senders[side.index()].icmp_errors;
        errors.packets += 1;
        errors.bytes += frame.bytes.len() as u64;
        connection.state.update_memuse();
        Some(())
    }
}
