//! The first packet of a connection.

use weir_packet::DropReason;
use weir_packet::header::ip_proto;

use super::{Found, Raced, Tracker};
use crate::packet::{Content, Parsed};
use crate::table::{Entry, Removal, Traits};
use crate::tcp::Peers;
use crate::tuple::End;
use crate::{Alg, CtState, Nat, Phase, Request, Tuple};

impl Tracker {
    /// Begins a connection, in the place of `replaced`, and commits it if the action says so.
    pub(super) fn begin(
        &mut self,
        parsed: &Parsed,
        request: &Request,
        replaced: Option<&Entry>,
    ) -> Result<Result<Option<Found>, DropReason>, Raced> {
        let (original, now) = (parsed.tuple, self.clock.1);
        let Some((phase, tcp)) = opening(parsed) else {
            return Ok(Ok(None));
        };
        if let Some(replaced) = replaced.filter(|_| !self.is_dry) {
            self.table.write().end(replaced, Removal::Replaced);
        }
        let mut entry = Entry {
            original,
            reply: original.reversed(),
            master: original,
            ..Entry::default()
        };
        if request.commit {
            let mut writer = self.table.write();
            let is_dry = self.is_dry;
            let table = &self.table;
            let mut is_free = |tuple: &Tuple| match is_dry {
                true => table.find(tuple).is_none_or(|(holder, _)| {
                    holder.is_expired(now)
                        || replaced.is_some_and(|entry| entry.slot == holder.slot)
                }),
                false => writer.is_free(tuple, now),
            };
            if !is_free(&original) {
                return Err(Raced);
            }
            let mut can_leave_as = |tuple: &Tuple| is_free(&tuple.reversed());
            let nat = match &request.nat {
                Some(Nat::Src(range)) => Some((End::Src, range)),
                Some(Nat::Dst(range)) => Some((End::Dst, range)),
                Some(Nat::Bare) | None => None,
            };
            let leaving = match nat {
                Some((end, range)) => self.picker.pick(&original, end, range, can_leave_as),
                None => can_leave_as(&original).then_some(original),
            };
            let Some(leaving) = leaving else {
                return Ok(Err(DropReason::ConntrackClash));
            };
            // A range without an address asks for translation only where there is a clash.
            let nat = nat.filter(|(_, range)| {
                leaving != original
                    || range
                        .addresses
                        .is_some_and(|(first, _)| !first.is_unspecified())
            });
            let alg = request.alg.filter(|&alg| carrier(alg) == original.proto());
            entry.reply = leaving.reversed();
            entry.traits = Traits::new(nat.map(|(end, _)| end), alg, false);
            entry.mark = request.mark.over(entry.mark);
            entry.label = request.label.over(entry.label);
            if !is_dry {
                if let Err(reason) = writer.make_room(request.zone, now) {
                    return Ok(Err(reason));
                }
                writer.insert(&mut entry, phase, tcp, now, u32::MAX);
            }
        }
        Ok(Ok(Some(Found {
            entry,
            is_reply: false,
            state: CtState::NEW,
        })))
    }
}

/// The phase and the TCP words of a connection that begins with this packet, if one can.
fn opening(parsed: &Parsed) -> Option<(Phase, [u64; 4])> {
    match &parsed.content {
        Content::Tcp(segment) if segment.can_open() => {
            let [a, b, c] = Peers::open(segment).pack(false);
            Some((Phase::TcpSynSent, [a, b, c, 0]))
        }
        Content::Other if !parsed.tuple.is_icmp() => Some((Phase::UdpFirst, [0; 4])),
        Content::Other if !parsed.tuple.is_answer() => Some((Phase::IcmpFirst, [0; 4])),
        _ => None,
    }
}

fn carrier(alg: Alg) -> u8 {
    match alg {
        Alg::Ftp => ip_proto::TCP,
        Alg::Tftp => ip_proto::UDP,
    }
}
