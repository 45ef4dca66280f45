//! One block list, and how it has been answering.
//!
//! While a list is silent, every new address would wait out the whole time-out for nothing. So after
//! a run of time-outs its lookups fail at once, and a query that nobody waits for is sent now and
//! then to find out whether it is back.

use std::cell::Cell;
use std::net::IpAddr;
use std::rc::Rc;
use std::time::{Duration, Instant};

use hickory_resolver::proto::rr::{Name, RData, RecordType};
use tokio::task;

use super::client::Client;
use crate::zone::is_listing;
use crate::{Failure, Listing, Reply, Zone};

/// This many time-outs in a row make a list silent.
const SILENT_AFTER: u32 = 8;
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

pub struct List {
    zone: Zone,
    client: Rc<Client>,
    timeouts_in_a_row: Cell<u32>,
    probed: Cell<Option<Instant>>,
    warned: Cell<Option<Instant>>,
}

impl List {
    pub fn new(zone: Zone, client: Rc<Client>) -> Rc<Self> {
        Rc::new(Self {
            zone,
            client,
            timeouts_in_a_row: Cell::new(0),
            probed: Cell::new(None),
            warned: Cell::new(None),
        })
    }

    pub async fn ask(self: Rc<Self>, address: IpAddr) -> Reply<Listing> {
        if self.timeouts_in_a_row.get() < SILENT_AFTER {
            return self.query(address).await;
        }
        if is_due(&self.probed, self.client.timeout) {
            task::spawn_local(self.query(address));
        }
        Failure::Timeout.into()
    }

    async fn query(self: Rc<Self>, address: IpAddr) -> Reply<Listing> {
        let labels = self.zone.labels_for(address);
        let Ok(name) = Name::from_labels(labels.iter().map(String::as_bytes)) else {
            return Failure::List.into();
        };
        let reply = self
            .client
            .query(name, RecordType::A, |records| self.read(records))
            .await;
        let timed_out = reply.found == Err(Failure::Timeout);
        self.timeouts_in_a_row
            .update(|run| if timed_out { run.saturating_add(1) } else { 0 });
        match reply.found {
            Err(Failure::Timeout) => {
                self.warn(format_args!("no answer within {:?}", self.client.timeout))
            }
            Err(Failure::Server) => self.warn(format_args!(
                "the resolver failed, refused or could not be reached"
            )),
            _ => {}
        }
        reply
    }

    fn read(&self, records: &[RData]) -> Result<Option<Listing>, Failure> {
        let codes = records.iter().filter_map(|record| match record {
            RData::A(code) => Some(code.0),
            _ => None,
        });
        match codes.min_by_key(|&code| (!is_listing(code), code)) {
            None => Ok(None),
            Some(code) if is_listing(code) => Ok(Some(Listing {
                zone: self.zone.clone(),
                code,
            })),
            Some(code) => {
                self.warn(format_args!(
                    "{code} is an error code and not a listing; many lists refuse public resolvers"
                ));
                Err(Failure::List)
            }
        }
    }

    fn warn(&self, cause: std::fmt::Arguments<'_>) {
        if is_due(&self.warned, WARNING_INTERVAL) {
            tracing::warn!("addresses are not being checked in {}: {cause}", self.zone);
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
