//! One kind of question, such as those to one list, and whether it has been getting answers.
//!
//! While none come, every new address would wait out the whole time-out for nothing. So after a run
//! of time-outs, questions fail at once, and one that nobody waits for is sent now and then to find
//! out whether the service is back.

use std::cell::Cell;
use std::fmt::Display;
use std::rc::Rc;
use std::time::{Duration, Instant};

use hickory_resolver::proto::rr::{Name, RData, RecordType};
use tokio::task;

use super::client::Client;
use crate::{Failure, Reply};

/// This many time-outs in a row make a service silent.
const SILENT_AFTER: u32 = 8;
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

pub struct Service {
    client: Rc<Client>,
    /// What it means to the operator when this fails.
    consequence: String,
    timeouts_in_a_row: Cell<u32>,
    probed: Cell<Option<Instant>>,
    warned: Cell<Option<Instant>>,
}

impl Service {
    pub fn new(client: Rc<Client>, consequence: String) -> Rc<Self> {
        Rc::new(Self {
            client,
            consequence,
            timeouts_in_a_row: Cell::new(0),
            probed: Cell::new(None),
            warned: Cell::new(None),
        })
    }

    /// The records that answer the question.
    pub async fn ask(self: &Rc<Self>, name: Name, kind: RecordType) -> Reply<Vec<RData>> {
        let query = self.clone().query(name, kind);
        if self.timeouts_in_a_row.get() < SILENT_AFTER {
            return query.await;
        }
        if is_due(&self.probed, self.client.timeout) {
            task::spawn_local(query);
        }
        self.warn("the resolver has stopped answering");
        Failure::Timeout.into()
    }

    async fn query(self: Rc<Self>, name: Name, kind: RecordType) -> Reply<Vec<RData>> {
        let reply = self.client.query(name, kind).await;
        let timed_out = reply.found == Err(Failure::Timeout);
        self.timeouts_in_a_row
            .update(|run| if timed_out { run.saturating_add(1) } else { 0 });
        reply
    }

    pub fn warn(&self, cause: impl Display) {
        if is_due(&self.warned, WARNING_INTERVAL) {
            tracing::warn!("{}: {cause}", self.consequence);
        }
    }
}

/// Whether `interval` has passed since this last said so.
fn is_due(last: &Cell<Option<Instant>>, interval: Duration) -> bool {
    let due = last.get().is_none_or(|last| last.elapsed() >= interval);
    if due {
        last.set(Some(Instant::now()));
    }
    due
}
