//! One session after another with the server of one database.
//!
//! A session asks for the schema and for a lock, and then monitors what the schema has of the wanted
//! tables. The replica outlives it, and is replaced only when the next session has the whole database.
//! Every transaction asserts the lock, so a client that has lost it writes nothing.

use serde_json::{Value, json};
use uuid::Uuid;

use crate::error::quote;
use crate::jsonrpc::{Decoder, Message};
use crate::schema::Schema;
use crate::{Atom, Change, Error, Replica, Row, Table};

/// Bounds a message, and what waits to be sent. A switch's database takes about 500 bytes a port.
const MAX_BYTES: usize = 64 << 20;

/// The methods that the client calls. At most one call of each is open, so its name is its id.
const GET_SCHEMA: &str = "get_schema";
const LOCK: &str = "lock";
const MONITOR: &str = "monitor_cond";
const TRANSACT: &str = "transact";
const ECHO: &str = "echo";

/// What the server has said.
#[derive(Debug, PartialEq, Eq)]
pub enum Event {
    /// The replica has followed the database. The first of a session names every row, old and new.
    Changed(Vec<Change>),
    /// Whether this client has the lock now. If not, another has, and this one is next in line.
    Locked(bool),
    /// The open transaction has failed, and changed nothing.
    Failed(String),
}

/// New values for some columns of a row. It does nothing to a row that has been deleted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Update {
    /// Where the row is.
    pub table: &'static str,
    /// Its `_uuid`.
    pub row: Uuid,
    /// Those that the server's schema lacks are left out.
    pub columns: Row,
}

/// Follows a database, and writes to it.
#[derive(Debug)]
pub struct Client {
    database: &'static str,
    lock: &'static str,
    tables: Vec<Table>,
    replica: Replica,
    session: Session,
}

#[derive(Debug)]
struct Session {
    decoder: Decoder,
    unsent: Vec<u8>,
    sent: usize,
    schema: Schema,
    has_replica: bool,
    has_lock: bool,
    is_transacting: bool,
}

impl Default for Session {
    fn default() -> Self {
        Self {
            decoder: Decoder::new(MAX_BYTES),
            unsent: Vec::new(),
            sent: 0,
            schema: Schema::default(),
            has_replica: false,
            has_lock: false,
            is_transacting: false,
        }
    }
}

impl Client {
    /// A client without a session, whose replica is empty.
    pub fn new(database: &'static str, lock: &'static str, tables: Vec<Table>) -> Self {
        Self {
            database,
            lock,
            tables,
            replica: Replica::default(),
            session: Session::default(),
        }
    }

    /// Starts a session on a new connection.
    pub fn connect(&mut self) {
        self.disconnect();
        self.call(GET_SCHEMA, vec![self.database.into()]);
        self.call(LOCK, vec![self.lock.into()]);
    }

    /// Ends the session. The replica stays.
    pub fn disconnect(&mut self) {
        self.session = Session::default();
    }

    /// The database as it was last heard of.
    pub fn replica(&self) -> &Replica {
        &self.replica
    }

    /// Whether this session has the lock and has read the database.
    pub fn is_in_charge(&self) -> bool {
        self.session.has_replica && self.session.has_lock
    }

    /// Whether it is [in charge](Self::is_in_charge), and no transaction is open.
    pub fn can_transact(&self) -> bool {
        self.is_in_charge() && !self.session.is_transacting
    }

    /// Makes all of the updates or none. Call it only when the client [can](Self::can_transact).
    pub fn transact(&mut self, updates: &[Update]) {
        let assert = json!({ "op": "assert", "lock": self.lock });
        let operations = updates.iter().map(|update| {
            let columns = update.columns.0.iter();
            let known = columns.filter(|(name, _)| self.session.schema.has(update.table, name));
            let row = Value::from_iter(known.map(|(&name, datum)| (name, datum.to_json())));
            let condition = json!(["_uuid", "==", Atom::from(update.row).to_json()]);
            json!({ "op": "update", "table": update.table, "where": [condition], "row": row })
        });
        let params = [self.database.into(), assert].into_iter().chain(operations);
        self.call(TRANSACT, params.collect());
        self.session.is_transacting = true;
    }

    /// Asks a silent server for a sign of life.
    pub fn probe(&mut self) {
        self.call(ECHO, Vec::new());
    }

    /// What waits to be sent.
    pub fn unsent(&self) -> &[u8] {
        &self.session.unsent[self.session.sent..]
    }

    /// The first `count` bytes of [`unsent`](Self::unsent) have been sent.
    pub fn mark_sent(&mut self, count: usize) {
        let Session { unsent, sent, .. } = &mut self.session;
        *sent = unsent.len().min(*sent + count);
        // Bytes are moved only when as many have been sent, which keeps the cost linear.
        if *sent >= unsent.len() - *sent {
            *unsent = unsent.split_off(std::mem::take(sent));
        }
    }

    /// Takes bytes from the server, and appends what they mean. An error ends the session, and the
    /// events before it hold.
    pub fn receive(&mut self, mut bytes: &[u8], events: &mut Vec<Event>) -> Result<(), Error> {
        while let Some(message) = self.session.decoder.decode(&mut bytes)? {
            events.extend(match message {
                Message::Request { id, method, params } => {
                    self.take_request(id, &method, params)?
                }
                Message::Response { id, outcome } => self.take_response(&id, outcome)?,
            });
            if self.unsent().len() > MAX_BYTES {
                return Err(Error::NotReading);
            }
        }
        Ok(())
    }

    fn take_request(
        &mut self,
        id: Value,
        method: &str,
        params: Vec<Value>,
    ) -> Result<Option<Event>, Error> {
        let session = &mut self.session;
        let outcome = match (method, &params[..]) {
            ("update2", [_, update]) if session.has_replica => {
                let changes = self.replica.update(update, &session.schema)?;
                return Ok(Some(Event::Changed(changes)));
            }
            ("update2" | "monitor_canceled", _) => {
                return Err(Error::unexpected("an update", &json!([method, params])));
            }
            ("locked" | "stolen", _) => {
                session.has_lock = method == "locked";
                return Ok(Some(Event::Locked(session.has_lock)));
            }
            _ if id.is_null() => return Ok(None),
            (ECHO, _) => Ok(params.into()),
            _ => Err("unknown method".into()),
        };
        Message::Response { id, outcome }.encode(&mut session.unsent);
        Ok(None)
    }

    fn take_response(
        &mut self,
        id: &Value,
        outcome: Result<Value, Value>,
    ) -> Result<Option<Event>, Error> {
        let methods = [GET_SCHEMA, LOCK, MONITOR, TRANSACT, ECHO];
        let method = (methods.into_iter().find(|method| id == method))
            .ok_or_else(|| Error::unexpected("the id of a request", id))?;
        let session = &mut self.session;
        match (method, outcome) {
            (TRANSACT, outcome) => {
                session.is_transacting = false;
                let error = match &outcome {
                    Ok(results) => (results.as_array().into_iter().flatten())
                        .find(|result| !result["error"].is_null()),
                    Err(error) => Some(error),
                };
                Ok(error.map(quote).map(Event::Failed))
            }
            (_, Err(error)) => {
                let cause = quote(&error);
                Err(Error::Refused { method, cause })
            }
            (GET_SCHEMA, Ok(schema)) => {
                session.schema = Schema::parse(&schema, &self.tables)?;
                let requests = session.schema.monitor_requests();
                self.call(MONITOR, vec![self.database.into(), Value::Null, requests]);
                Ok(None)
            }
            (LOCK, Ok(result)) => {
                session.has_lock = result["locked"] == true;
                Ok(Some(Event::Locked(session.has_lock)))
            }
            (MONITOR, Ok(rows)) => {
                let changes = self.replica.reset(&rows, &session.schema)?;
                session.has_replica = true;
                Ok(Some(Event::Changed(changes)))
            }
            _ => Ok(None),
        }
    }

    fn call(&mut self, method: &'static str, params: Vec<Value>) {
        let (id, method) = (method.into(), method.into());
        Message::Request { id, method, params }.encode(&mut self.session.unsent);
    }
}
