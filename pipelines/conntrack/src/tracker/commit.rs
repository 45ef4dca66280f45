//! The first packet of a connection.

use weir_packet::DropReason;

use super::{Failure, Found, Tracker};
use crate::nat::Picker;
use crate::packet::{Content, Parsed};
use crate::table::{Entry, Progress, Removal, Traits};
use crate::tcp::Peers;
use crate::tuple::End;
use crate::{CtState, Nat, NatRange, Phase, Request, Tuple};

impl Tracker {
    /// Begins a connection, in the place of `replaced`, and commits it if the action says so.
    pub(super) fn begin(
        &mut self,
        parsed: &Parsed,
        request: &Request,
        replaced: Option<&Entry>,
    ) -> Result<Found, Failure> {
        let progress = opening(parsed).ok_or(Failure::NoConnection)?;
        if let Some(replaced) = replaced.filter(|_| !self.is_dry) {
            self.table.write().end(replaced, Removal::Replaced);
        }
        let original = parsed.tuple;
        let mut entry = Entry {
            original,
            reply: original.reversed(),
            master: original,
            ..Entry::default()
        };
        let expected = self.table.expected(&original, self.clock.1);
        if let Some((master, _)) = &expected {
            entry.traits = Traits::new(None, None, true);
            (entry.master, entry.mark, entry.label) = (master.original, master.mark, master.label);
        }
        if request.commit {
            let expected = expected.map(|(_, leaving)| leaving);
            self.commit(&mut entry, &progress, request, expected, replaced)?;
        }
        Ok(Found {
            entry,
            is_reply: false,
            state: CtState::NEW | CtState::REL.when(expected.is_some()),
            is_recalled: false,
        })
    }

    /// `expected` is what a helper wants the packet translated to.
    fn commit(
        &mut self,
        entry: &mut Entry,
        progress: &Progress,
        request: &Request,
        expected: Option<Tuple>,
        replaced: Option<&Entry>,
    ) -> Result<(), Failure> {
        let (table, is_dry, now) = (&self.table, self.is_dry, self.clock.1);
        let (original, mut writer) = (entry.original, table.write());
        let would_go = |holder: Entry| {
            holder.is_expired(now) || replaced.is_some_and(|it| it.slot == holder.slot)
        };
        let mut is_free = |tuple: &Tuple| match is_dry {
            true => table.find(tuple).is_none_or(|(holder, _)| would_go(holder)),
            false => writer.is_free(tuple, now),
        };
        if !is_free(&original) {
            return Err(Failure::Raced);
        }
        let can_leave_as = |tuple: &Tuple| is_free(&tuple.reversed());
        let (leaving, nat) = translation(
            &mut self.picker,
            &original,
            request.nat,
            expected,
            can_leave_as,
        )
        .ok_or(Failure::Refused(DropReason::ConntrackClash))?;

        let is_related = expected.is_some();
        let alg = request
            .alg
            .filter(|alg| alg.carrier() == original.proto() && !is_related);
        entry.reply = leaving.reversed();
        entry.traits = Traits::new(nat, alg, is_related);
        entry.mark = request.mark.over(entry.mark);
        entry.label = request.label.over(entry.label);
        if is_dry {
            self.pretended = Some(Box::new(*entry));
        } else {
            writer
                .make_room(request.zone, now)
                .map_err(Failure::Refused)?;
            writer.insert(entry, progress, now, u32::MAX);
        }
        Ok(())
    }
}

/// What the packets of a new connection leave as, and which end counts as translated.
fn translation(
    picker: &mut Picker,
    original: &Tuple,
    nat: Option<Nat>,
    expected: Option<Tuple>,
    mut is_free: impl FnMut(&Tuple) -> bool,
) -> Option<(Tuple, Option<End>)> {
    let expected = expected.map(|leaving| leaving.with_port(End::Src, original.port(End::Src)));
    let (end, range) = match (nat, expected) {
        (Some(_), Some(leaving)) if leaving != *original => {
            let end = if leaving.src() == original.src() {
                End::Dst
            } else {
                End::Src
            };
            return Some((
                picker.pick(&leaving, End::Src, &NatRange::default(), is_free)?,
                Some(end),
            ));
        }
        (Some(Nat::Src(range)), _) => (End::Src, range),
        (Some(Nat::Dst(range)), _) => (End::Dst, range),
        (Some(Nat::Bare) | None, _) => return is_free(original).then_some((*original, None)),
    };
    let leaving = picker.pick(original, end, &range, is_free)?;
    // A range without an address asks for translation only where there is a clash.
    let has_address = range
        .addresses
        .is_some_and(|(first, _)| !first.is_unspecified());
    Some((
        leaving,
        (has_address || leaving != *original).then_some(end),
    ))
}

/// How a connection stands after this first packet, if it can be one.
fn opening(parsed: &Parsed) -> Option<Progress> {
    let (phase, peers) = match &parsed.content {
        Content::Tcp(segment) if segment.can_open() => {
            (Phase::TcpSynSent, Peers::open(segment).pack(false))
        }
        Content::Other if !parsed.tuple.is_icmp() => (Phase::UdpFirst, [0; 3]),
        Content::Other if !parsed.tuple.is_answer() => (Phase::IcmpFirst, [0; 3]),
        _ => return None,
    };
    Some(Progress {
        phase,
        peers,
        helper: [0; 5],
    })
}
