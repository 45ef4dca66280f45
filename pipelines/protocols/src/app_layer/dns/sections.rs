//! Fills the buffers that hold the names in every section of a message, for DNS and multicast DNS.

use weir_stream::Direction;

use super::message::{Fault, Header, Reader, kind};
use crate::transaction::{Half, Span};
use crate::{Buffer, BufferSet, Event, Limit};

/// No more is read once the names take this many times the message's size.
const MAX_GROWTH: usize = 16;

/// One protocol's buffers and events.
pub(crate) struct Dialect {
    /// The owners in each section.
    pub(crate) owners: [Buffer; 4],
    /// Every name in a response.
    pub(crate) response: Buffer,
    /// The types of a query's questions, or of a response's answers.
    pub(crate) types: Option<Buffer>,
    /// What a fault in each section is reported as.
    pub(crate) malformed: [Event; 4],
    pub(crate) name_too_long: Event,
    pub(crate) infinite_loop: Event,
    pub(crate) too_many_labels: Event,
}

impl Dialect {
    pub(crate) fn is_wanted(&self, wanted: BufferSet) -> bool {
        let mut buffers = self
            .owners
            .into_iter()
            .chain([self.response])
            .chain(self.types);
        buffers.any(|buffer| wanted.contains(buffer))
    }

    /// Reads what follows `header`.
    pub(crate) fn read(&self, half: &mut Half, header: Header, mut reader: Reader<'_>) {
        let limit = half.arena.len() + MAX_GROWTH * reader.rest.0.len();
        for (section, count) in header.counts.into_iter().enumerate() {
            for _ in 0..count {
                if half.arena.len() > limit {
                    return half.reach(Limit::Parts);
                }
                if self
                    .entry(half, header.direction(), section, &mut reader)
                    .is_none()
                {
                    return half.raise(self.malformed[section]);
                }
            }
        }
    }

    fn entry(
        &self,
        half: &mut Half,
        direction: Direction,
        section: usize,
        reader: &mut Reader<'_>,
    ) -> Option<()> {
        let owner = self.name(half, direction, reader)?;
        half.mark(self.owners[section], owner);
        let (kind, _class) = (reader.rest.u16()?, reader.rest.u16()?);
        if let Some(types) = self.types.filter(|_| section == direction.index()) {
            half.put_number(types, kind.into());
        }
        if section == 0 {
            return Some(());
        }
        let (_ttl, mut data) = reader.data()?;
        let before_name = match kind {
            _ if data.rest.is_empty() => return Some(()),
            kind::CNAME | kind::NS | kind::PTR | kind::SOA => 0,
            kind::MX => 2,
            kind::SRV => 6,
            _ => return Some(()),
        };
        data.rest.take(before_name)?;
        self.name(half, direction, &mut data).map(drop)
    }

    fn name(&self, half: &mut Half, direction: Direction, reader: &mut Reader<'_>) -> Option<Span> {
        let start = half.arena.len();
        let read = reader.name(|text| half.arena.extend_from_slice(text));
        match reader.fault.take() {
            Some(Fault::TooLong) => half.raise(self.name_too_long),
            Some(Fault::Loop) => half.raise(self.infinite_loop),
            Some(Fault::TooManyLabels) => half.raise(self.too_many_labels),
            None => {}
        }
        read?;
        let name = start..half.arena.len();
        if direction == Direction::ToClient {
            half.mark(self.response, name.clone());
        }
        Some(name)
    }
}
