//! Seeks an address in the blocklists.

use std::net::IpAddr;
use std::rc::Rc;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use hickory_resolver::proto::rr::{Name, RData, RecordType};
use tokio::task;

use super::client::Client;
use super::service::Service;
use crate::zone::is_listing;
use crate::{Failure, Listing, Reply, Zone};

#[derive(Clone)]
pub struct List {
    zone: Zone,
    service: Rc<Service>,
}

/// One listing settles it. An address is only clean if every list says so, and for as long as all do.
pub async fn listing(lists: Rc<[List]>, address: IpAddr) -> Reply<Listing> {
    // Tasks of their own, so that each list learns how its query ended.
    let ask = |list: &List| task::spawn_local(list.clone().ask(address));
    let mut replies: FuturesUnordered<_> = lists.iter().map(ask).collect();
    let mut all = Reply {
        found: Ok(None),
        ttl: None,
    };
    while let Some(Ok(reply)) = replies.next().await {
        match reply.found {
            Ok(Some(_)) => return reply,
            Ok(None) => all.ttl = all.ttl.into_iter().chain(reply.ttl).min(),
            Err(failure) => all.found = Err(failure),
        }
    }
    all
}

impl List {
    pub fn new(zone: Zone, client: Rc<Client>) -> Self {
        let consequence = format!("addresses are not being checked in {zone}");
        Self {
            zone,
            service: Service::new(client, consequence),
        }
    }

    async fn ask(self, address: IpAddr) -> Reply<Listing> {
        let labels = self.zone.labels_for(address);
        let Ok(name) = Name::from_labels(labels.iter().map(String::as_bytes)) else {
            return Failure::List.into();
        };
        let reply = self.service.ask(name, RecordType::A).await;
        match reply.found {
            Err(Failure::Timeout) => self.service.warn("no answer came within the time-out"),
            Err(_) => self
                .service
                .warn("the resolver failed, refused or could not be reached"),
            Ok(_) => {}
        }
        Reply {
            found: reply
                .found
                .and_then(|records| self.read(&records.unwrap_or_default())),
            ttl: reply.ttl,
        }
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
                self.service.warn(format_args!(
                    "{code} is an error code and not a listing; many lists refuse public resolvers"
                ));
                Err(Failure::List)
            }
        }
    }
}
