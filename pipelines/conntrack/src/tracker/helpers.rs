//! The helpers for FTP and TFTP, which let in the data connection that a control connection negotiates.
//!
//! An end can only ask for a connection from its peer to itself, so a helper opens no way to any
//! third host.

use std::sync::atomic::Ordering::Relaxed;

use weir_packet::checksum;
use weir_packet::header::tcp_flag::ACK;
use weir_packet::header::{Ipv4, Ipv6, Tcp, Udp};

use super::{Outcome, Tracker};
use crate::ftp::{Announcement, LineStarts, Skew};
use crate::packet::{Content, Network, Parsed};
use crate::rewrite::{adjust, replace};
use crate::table::{Entry, Expectation};
use crate::tcp::{self, Segment};
use crate::tuple::End;
use crate::{Alg, NatRange, Packet, Tuple};

/// In a control connection's helper words, after the [`LineStarts`] of each direction.
const SKEW: usize = 2;
const SACK: u8 = 5;

/// Whether this direction's sender is the end that NAT hides.
fn is_hidden(entry: &Entry, is_reply: bool) -> bool {
    entry.traits.nat(is_reply) == Some(End::Src)
}

impl Tracker {
    /// For a valid packet, once: after it has been translated, if its connection is.
    pub(super) fn help(
        &mut self,
        packet: &mut Packet,
        parsed: &Parsed,
        entry: &Entry,
        is_reply: bool,
    ) -> Outcome {
        let network = Network {
            tuple: entry.leaving(is_reply),
            ..parsed.network.clone()
        };
        match (entry.traits.alg(), &parsed.content) {
            (Some(Alg::Ftp), Content::Tcp(segment)) => {
                self.adjust_numbers(packet, &network, entry, is_reply);
                return self
                    .read_ftp(packet, &network, segment, entry, is_reply)
                    .unwrap_or(Outcome::Pass);
            }
            (Some(Alg::Tftp), Content::Other) if !is_reply => {
                // A read or a write request (RFC 1350). The server answers from a new port.
                if let [0, 1 | 2, ..] = packet.bytes[network.present(packet.bytes)][Udp::LEN..] {
                    self.expect(
                        entry,
                        false,
                        entry.original.port(End::Src),
                        Some(entry.reply.port(End::Dst)),
                    );
                }
            }
            _ => {}
        }
        Outcome::Pass
    }

    /// Expects a connection to `port` of this direction's sender. The peer is to use the port that
    /// this returns, which is `outer` if that is given.
    fn expect(
        &mut self,
        entry: &Entry,
        is_reply: bool,
        port: u16,
        outer: Option<u16>,
    ) -> Option<u16> {
        let master = entry.handle()?;
        let leaving = entry.arriving(is_reply).reversed().with_ports(0, port);
        let mut arriving = entry
            .arriving(!is_reply)
            .with_ports(0, outer.unwrap_or(port));
        let mut writer = self.table.write();
        if outer.is_none() && is_hidden(entry, is_reply) {
            let expected = writer.expectations();
            let repeated = expected.of_master(master).filter(|tuple| {
                expected
                    .get(tuple)
                    .is_some_and(|earlier| earlier.leaving == leaving)
            });
            // Two hosts behind one address may announce the same port.
            let is_free = |tuple: &Tuple| expected.get(&tuple.reversed()).is_none();
            let mut pick = || {
                self.picker.pick(
                    &arriving.reversed(),
                    End::Src,
                    &NatRange::default(),
                    is_free,
                )
            };
            arriving = repeated.or_else(|| Some(pick()?.reversed()))?;
        }
        writer.expect(&arriving, Expectation { master, leaving }, self.clock.1);
        Some(arriving.port(End::Dst))
    }

    fn skew(&self, entry: &Entry) -> Skew {
        Skew(self.table.helper_words(entry)[SKEW].load(Relaxed))
    }

    /// A segment as its receiver will see the acknowledgement. Windows are in each sender's own numbers.
    pub(super) fn unskewed(&self, entry: &Entry, is_reply: bool, mut segment: Segment) -> Segment {
        if entry.traits.alg() == Some(Alg::Ftp) && is_hidden(entry, !is_reply) {
            segment.ack = self.skew(entry).back(segment.ack);
        }
        segment
    }

    fn adjust_numbers(
        &self,
        packet: &mut Packet,
        network: &Network,
        entry: &Entry,
        is_reply: bool,
    ) {
        let (skew, present) = (self.skew(entry), network.present(packet.bytes));
        let bytes = &mut packet.bytes[present];
        let Some(tcp) = Tcp::new(bytes).ok().filter(|_| skew.0 != 0) else {
            return;
        };
        let (header_len, has_ack) = (tcp.header_len(), tcp.flags() & ACK != 0);
        let sack = tcp::options(tcp.options()).find(|(kind, _)| *kind == SACK);
        let map = |numbers: &mut [u8], map: fn(Skew, u32) -> u32| {
            for number in numbers.as_chunks_mut().0 {
                *number = map(skew, u32::from_be_bytes(*number)).to_be_bytes();
            }
        };
        let change = replace(&mut bytes[..header_len], |header| {
            if is_hidden(entry, is_reply) {
                map(&mut header[Tcp::SEQ..Tcp::ACK], Skew::forward);
            } else if has_ack {
                map(&mut header[Tcp::ACK..Tcp::DATA_OFFSET], Skew::back);
                if let Some((_, edges)) = sack {
                    map(&mut header[Tcp::LEN..][edges], Skew::back);
                }
            }
        });
        adjust(bytes, Tcp::CHECKSUM, change);
    }

    fn read_ftp(
        &mut self,
        packet: &Packet,
        network: &Network,
        segment: &Segment,
        entry: &Entry,
        is_reply: bool,
    ) -> Option<Outcome> {
        let bytes = packet.bytes.get(..network.payload.end)?;
        let start = bytes.len() - segment.len as usize;
        let data = &bytes[start..];
        if data.is_empty() || network.fragment.is_some() {
            return None;
        }
        let word = &self.table.helper_words(entry)[usize::from(is_reply)];
        let starts = LineStarts(word.load(Relaxed));
        word.store(starts.after(segment.seq, data).0, Relaxed);
        let found = Announcement::find(data, is_reply, starts.has(segment.seq))?;

        // A server may have been told its public address.
        let (inner, outer) = (entry.arriving(is_reply).src(), network.tuple.src());
        if found
            .address
            .is_some_and(|address| address != inner && address != outer)
        {
            return None;
        }
        let port = self.expect(entry, is_reply, found.port, None)?;
        if port == found.port && found.address.is_none_or(|address| address == outer) {
            return None;
        }
        if packet.is_gso {
            return None;
        }
        let text = found.spell(outer, port);
        let growth = text.len() as isize - found.place.len() as isize;
        let skew = self.skew(entry).grown(segment.seq, growth)?;
        self.replacement.clear();
        for part in [
            &bytes[..start + found.place.start],
            text.as_bytes(),
            &data[found.place.end..],
        ] {
            self.replacement.extend_from_slice(part);
        }
        seal(&mut self.replacement, network)?;
        self.table.helper_words(entry)[SKEW].store(skew.0, Relaxed);
        Some(Outcome::Replace)
    }
}

/// Writes the length and the checksums of a TCP packet whose data has changed.
fn seal(bytes: &mut [u8], network: &Network) -> Option<()> {
    let start = network.payload.start;
    let (at, len) = match network.tuple.is_ipv6() {
        false => (Ipv4::TOTAL_LEN, bytes.len()),
        true => (Ipv6::PAYLOAD_LEN, bytes.len() - Ipv6::LEN),
    };
    bytes[at..][..2].copy_from_slice(&u16::try_from(len).ok()?.to_be_bytes());
    if !network.tuple.is_ipv6() {
        bytes[Ipv4::CHECKSUM..][..2].fill(0);
        let sum = checksum::of(&bytes[..start]);
        bytes[Ipv4::CHECKSUM..][..2].copy_from_slice(&sum.to_be_bytes());
    }
    let network = Network {
        payload: start..bytes.len(),
        ..network.clone()
    };
    bytes[start + Tcp::CHECKSUM..][..2].fill(0);
    let sum = network.transport_sum(bytes);
    bytes[start + Tcp::CHECKSUM..][..2].copy_from_slice(&sum.to_be_bytes());
    Some(())
}
