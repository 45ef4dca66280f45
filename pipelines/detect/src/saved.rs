//! The connections that an earlier run left open, with what rules had decided about them.
//!
//! All workers share them, since none knows which will be its own. Each is taken up once, by the worker
//! that has its next packet, and then meets the rules as it would after a reload.

mod record;

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use ahash::AHashMap;
use weir_measure::Timestamp;
use weir_stream::{Key, OpenConnection, Roles};

use self::record::Record;
use crate::state::State;
use crate::{Disposition, Engine};

/// A file is this, the format's version and a newline, the date in seconds, and then records.
const MAGIC: &str = "weir connections ";
const VERSION: &str = "1\n";

/// Tells one executable from another, whose rules may have other fingerprints.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BuildId(pub u32);

/// Why a file of connections cannot be used.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum SavedConnectionsError {
    /// It is something else.
    #[error("it is no file of saved connections")]
    Foreign,
    /// A later release has written it.
    #[error("its format is of a later release")]
    Version,
    /// It is cut short or damaged, in the record at this offset.
    #[error("it is damaged at byte {0}")]
    Damaged(usize),
}

struct Place {
    offset: usize,
    expires: Timestamp,
    is_taken: AtomicBool,
}

/// The contents of a file of connections.
pub struct SavedConnections {
    file: Vec<u8>,
    places: AHashMap<Key, Place>,
    /// When the last of them times out.
    until: Timestamp,
    /// And the last that is blocked.
    blocks_until: Timestamp,
    build: BuildId,
}

impl SavedConnections {
    /// What a file that is written on this `date` starts with. [Records](crate::Inspector::save_connections) follow.
    pub fn header(date: Timestamp) -> Vec<u8> {
        [
            MAGIC.as_bytes(),
            VERSION.as_bytes(),
            &date.as_secs().to_be_bytes(),
        ]
        .concat()
    }

    /// Those of `file` that have not timed out by the date `now`, for the executable `build`.
    pub fn read(
        file: Vec<u8>,
        now: Timestamp,
        build: BuildId,
    ) -> Result<Self, SavedConnectionsError> {
        use SavedConnectionsError::{Damaged, Foreign, Version};
        let rest = file.strip_prefix(MAGIC.as_bytes()).ok_or(Foreign)?;
        let rest = rest.strip_prefix(VERSION.as_bytes()).ok_or(Version)?;
        let (&date, mut rest) = rest.split_first_chunk().ok_or(Damaged(file.len()))?;
        let age = now.as_secs().saturating_sub(u64::from_be_bytes(date));
        let (mut places, mut blocks_until) = (AHashMap::new(), Timestamp::default());
        while !rest.is_empty() {
            let offset = file.len() - rest.len();
            let record;
            (record, rest) = Record::read(rest).ok_or(Damaged(offset))?;
            if let Some(left) = u64::from(record.lifetime).checked_sub(age) {
                let place = Place {
                    offset,
                    expires: now + Duration::from_secs(left),
                    is_taken: AtomicBool::new(false),
                };
                if record.decision.disposition() == Disposition::Drop {
                    blocks_until = blocks_until.max(place.expires);
                }
                places.insert(record.key_and_roles().0, place);
            }
        }
        let until = places.values().map(|place| place.expires).max();
        Ok(Self {
            file,
            places,
            until: until.unwrap_or_default(),
            blocks_until,
            build,
        })
    }

    /// How many there are, taken up or not.
    pub fn count(&self) -> usize {
        self.places.len()
    }

    /// Appends the records of those that have been silent throughout this run, and have yet to time out.
    pub fn save_waiting(&self, now: Timestamp, file: &mut Vec<u8>) {
        for place in self.places.values() {
            if let Some(record) = self.waiting_at(place, now) {
                let lifetime = record::lifetime(place.expires, now);
                Record { lifetime, ..record }.write(file);
            }
        }
    }

    pub(crate) fn save(
        connection: &OpenConnection<'_, State>,
        engine: &Engine,
        build: BuildId,
        now: Timestamp,
        file: &mut Vec<u8>,
    ) {
        Record::of(connection, engine, build, now).write(file);
    }

    pub(crate) fn have_expired(&self, now: Timestamp) -> bool {
        now > self.until
    }

    pub(crate) fn may_have_blocks(&self, now: Timestamp) -> bool {
        now <= self.blocks_until
    }

    fn waiting_at(&self, place: &Place, now: Timestamp) -> Option<Record<'_>> {
        let waits = now <= place.expires && !place.is_taken.load(Relaxed);
        Some(Record::read(waits.then(|| &self.file[place.offset..])?)?.0)
    }

    /// A connection as it would be taken up.
    pub(crate) fn peek(
        &self,
        key: &Key,
        engine: &Engine,
        now: Timestamp,
    ) -> Option<(Roles, State)> {
        let record = self.waiting_at(self.places.get(key)?, now)?;
        Some((
            record.key_and_roles().1,
            record.into_state(engine, self.build),
        ))
    }

    /// The same, but only once.
    pub(crate) fn take(
        &self,
        key: &Key,
        engine: &Engine,
        now: Timestamp,
    ) -> Option<(Roles, State)> {
        let connection = self.peek(key, engine, now)?;
        (!self.places[key].is_taken.swap(true, Relaxed)).then_some(connection)
    }
}

impl fmt::Debug for SavedConnections {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} saved connections", self.count())
    }
}
