//! What an EVE event says about its transaction, with Suricata's field names.
//!
//! All of it is worked out from the transaction when asked for, so traffic that raises no event pays nothing.

use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::json::Object;
use crate::{Buffer, Log, RECORDS, Transaction};

/// How a protocol's transactions are described.
#[derive(Clone, Copy)]
pub(crate) struct Record {
    /// The `event_type`, and the name of the field that holds the object.
    pub(crate) name: &'static str,
    pub(crate) description: &'static str,
    /// The buffers that it reads and that are filled only if they are wanted.
    pub(crate) needs: &'static [Buffer],
    /// The object in an alert.
    pub(crate) in_alert: fn(&Transaction) -> Option<Object>,
    /// The objects that log a complete transaction, if they are not just that one.
    pub(crate) in_log: Option<fn(&Transaction) -> Vec<Object>>,
}

impl Log {
    const fn record(self) -> Option<&'static Record> {
        match self {
            Self::Flow => None,
            _ => Some(&RECORDS[self as usize - 1]),
        }
    }

    /// Its `event_type`.
    pub const fn name(self) -> &'static str {
        match self.record() {
            Some(record) => record.name,
            None => "flow",
        }
    }

    /// What it logs, in a few words.
    pub const fn description(self) -> &'static str {
        match self.record() {
            Some(record) => record.description,
            None => "Each connection, when it ends",
        }
    }

    /// The buffers that have to be wanted for its records to be whole.
    pub const fn needs(self) -> &'static [Buffer] {
        match self.record() {
            Some(record) => record.needs,
            None => &[],
        }
    }
}

/// Serialises as one field named after the protocol, such as `{"http": {…}}`, to be flattened into an event.
#[derive(Clone, Debug)]
pub struct Context {
    name: &'static str,
    object: Object,
}

impl Context {
    /// The name of its field, which is also the `event_type` of an event that logs the transaction.
    pub fn name(&self) -> &'static str {
        self.name
    }
}

impl Serialize for Context {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(1))?;
        map.serialize_entry(self.name, &self.object)?;
        map.end()
    }
}

impl Transaction {
    fn record(&self) -> Option<&'static Record> {
        self.protocol().log()?.record()
    }

    /// What an alert on it says, if its protocol has anything to say.
    pub fn context(&self) -> Option<Context> {
        let &Record { name, in_alert, .. } = self.record()?;
        in_alert(self).map(|object| Context { name, object })
    }

    /// The events that log it once it is complete: one, or one for each question of a DNS query.
    pub fn log_records(&self) -> Vec<Context> {
        match self.record() {
            Some(&Record {
                name,
                in_log: Some(in_log),
                ..
            }) => {
                let objects = in_log(self).into_iter();
                objects.map(|object| Context { name, object }).collect()
            }
            _ => self.context().into_iter().collect(),
        }
    }
}
