//! What an EVE event says about its transaction, with Suricata's field names.
//!
//! All of it is worked out from the transaction when asked for, so traffic that raises no event pays nothing.

use serde::ser::{Serialize, Serializer};
use weir_stream::Direction;

use crate::json::Object;
use crate::transaction::Half;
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
    /// The end that is the source in a logged record.
    pub(crate) sender: fn(&Transaction) -> Direction,
    /// What a request has in common with its answer, if those are separate transactions.
    pub(crate) exchange: fn(&Transaction) -> Option<u16>,
    /// Adds the fields that stand beside the object, in alerts and in the log.
    pub(crate) beside: fn(&Transaction, &mut Object),
    /// The events that log a complete transaction, if the fields above cannot describe them.
    pub(crate) events: Option<fn(&Transaction) -> Vec<Context>>,
}

impl Record {
    pub(crate) const DEFAULT: Self = Self {
        name: "",
        description: "",
        needs: &[],
        in_alert: as_recorded,
        in_log: None,
        sender: |_| Direction::ToServer,
        exchange: |_| None,
        beside: |_, _| {},
        events: None,
    };

    fn context(&self, transaction: &Transaction, object: Object) -> Context {
        let mut fields = Object::with_capacity(1).with(self.name, object);
        (self.beside)(transaction, &mut fields);
        Context::new(self.name, fields, (self.sender)(transaction))
    }
}

/// What the parser wrote as it read the request and the response.
pub(crate) fn as_recorded(transaction: &Transaction) -> Option<Object> {
    let halves = transaction.halves().iter();
    (halves.filter_map(|half| half.recorded().cloned())).reduce(|mut both, response| {
        both.extend(response);
        both
    })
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

    /// Whether it is made from what parsers read.
    pub const fn needs_parsers(self) -> bool {
        !matches!(
            self,
            Self::Flow | Self::Netflow | Self::Arp | Self::Drop | Self::Stats
        )
    }

    /// The buffers that have to be wanted for its records to be whole.
    pub const fn needs(self) -> &'static [Buffer] {
        match self.record() {
            Some(record) => record.needs,
            None => &[],
        }
    }
}

/// The fields that describe a transaction in an event: as a rule, one that is named after the protocol,
/// such as `{"http": {…}}`.
#[derive(Clone, Debug)]
pub struct Context {
    name: &'static str,
    fields: Object,
    sender: Direction,
}

impl Context {
    pub(crate) fn new(name: &'static str, fields: Object, sender: Direction) -> Self {
        Self {
            name,
            fields,
            sender,
        }
    }

    /// The `event_type` of an event that logs the transaction.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// What is added to the event.
    pub fn fields(&self) -> &Object {
        &self.fields
    }

    /// The direction from that event's source to its destination.
    pub fn sender(&self) -> Direction {
        self.sender
    }
}

impl Serialize for Context {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.fields.serialize(serializer)
    }
}

impl Transaction {
    fn record(&self) -> Option<&'static Record> {
        self.protocol().log()?.record()
    }

    /// The number that ties it to its answer or its request, if that is another transaction.
    pub fn exchange(&self) -> Option<u16> {
        (self.record()?.exchange)(self)
    }

    /// What an alert on it says, if its protocol has anything to say.
    pub fn context(&self) -> Option<Context> {
        let record = self.record()?;
        Some(record.context(self, (record.in_alert)(self)?))
    }

    /// The events that log it once it is complete.
    pub fn log_records(&self) -> Vec<Context> {
        let Some(record) = self.record() else {
            return Vec::new();
        };
        match (record.events, record.in_log) {
            (Some(events), _) => events(self),
            (_, Some(in_log)) => (in_log(self).into_iter())
                .map(|object| record.context(self, object))
                .collect(),
            _ => self.context().into_iter().collect(),
        }
    }
}

impl Object {
    /// Adds a list of the instances of `buffer`, unless `half` has none.
    pub(crate) fn texts(&mut self, name: &'static str, half: &Half, buffer: Buffer) {
        let texts = Vec::from_iter(half.instances(buffer).map(|instance| instance.bytes));
        self.put_some(name, Some(texts).filter(|texts| !texts.is_empty()));
    }

    /// Adds an object of those of `buffers` that `half` has, unless it has none.
    pub(crate) fn group(
        &mut self,
        name: &'static str,
        half: &Half,
        buffers: [(&'static str, Buffer); 2],
    ) {
        let mut group = Self::default();
        for (name, buffer) in buffers {
            group.text(name, half.get(buffer));
        }
        if !group.is_empty() {
            self.object(name, group);
        }
    }
}
