//! Answers multipart requests.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use weir_measure::Timestamp;
use weir_switch::{FlowEntry, GroupId, LAST_TABLE, OfPort, Selector, Tables};

use super::{Agent, SessionId};
use crate::Datapath;
use crate::dump::Dump;
use crate::wire::request::Query;
use crate::wire::{Decoded, ErrorCode, features, reply};

/// What each message of one reply begins with.
#[derive(Clone, Copy)]
struct Heading {
    xid: u32,
    multipart: u16,
}

impl Heading {
    fn list<T: Send + 'static>(
        self,
        items: impl IntoIterator<Item = T>,
        put: impl Fn(&mut Vec<u8>, &T, Timestamp) + Send + 'static,
    ) -> Dump {
        let mut items = Vec::from_iter(items).into_iter().peekable();
        Dump(Box::new(move |out, now| {
            reply::put_part(out, self.xid, self.multipart, &mut items, |o, item| {
                put(o, item, now)
            })
        }))
    }

    fn one(self, put: impl FnOnce(&mut Vec<u8>)) -> Dump {
        let mut body = Vec::new();
        put(&mut body);
        self.list([body], |out, body, _| out.extend(body))
    }
}

/// For each group, the number of flows that use it.
fn group_users(tables: &Tables) -> HashMap<GroupId, u32> {
    let mut users = HashMap::new();
    for id in (tables.flows()).flat_map(|entry| BTreeSet::from_iter(entry.flow.groups())) {
        *users.entry(id).or_default() += 1;
    }
    users
}

fn users_of(group: GroupId) -> Selector {
    Selector {
        out_group: Some(group),
        ..Selector::ALL
    }
}

impl<D: Datapath> Agent<D> {
    pub(super) fn answer(
        &mut self,
        id: SessionId,
        xid: u32,
        multipart: u16,
        query: Query,
        now: Timestamp,
    ) -> Decoded<()> {
        use Query::*;
        if matches!(query, Flows(_) | Aggregate(_) | Tables | GroupTraffic(_)) {
            self.datapath.settle();
        }
        match &query {
            Flows(selector) | Aggregate(selector) => self.tables.prepare_for(selector),
            GroupTraffic(Some(id)) => self.tables.prepare_for(&users_of(*id)),
            _ => {}
        }
        let (reply, tables) = (Heading { xid, multipart }, self.tables.clone());
        let ports = tables.ports().clone();
        let dump = match query {
            Description => reply.one(features::put_description),
            GroupFeatures => reply.one(features::put_groups),
            MeterFeatures => reply.one(features::put_meters),
            Nothing => reply.one(|_| {}),
            TableFeatures => reply.list(0..=LAST_TABLE, |out, &t, _| features::put_table(out, t)),
            Tables => reply.list(0..=LAST_TABLE, move |out, &t, _| {
                reply::put_table(out, &tables, t)
            }),
            Flows(selector) => {
                let entries = tables.list(&selector).into_iter().cloned();
                reply.list(entries, |out, e: &Arc<FlowEntry>, now| {
                    reply::put_flow(out, e, now)
                })
            }
            Aggregate(selector) => {
                reply.one(|out| reply::put_aggregate(out, tables.select(&selector).map(|e| &**e)))
            }
            Groups => reply.list(tables.groups().cloned(), |out, entry, _| {
                reply::put_group(out, &entry.group);
            }),
            GroupTraffic(Some(id)) => {
                let users = tables.select(&users_of(id)).count() as u32;
                reply.list(tables.group(id).cloned(), move |out, entry, now| {
                    reply::put_group_traffic(out, entry, users, now);
                })
            }
            GroupTraffic(None) => {
                let users = group_users(&tables);
                reply.list(tables.groups().cloned(), move |out, entry, now| {
                    let users = users.get(&entry.group.id).copied().unwrap_or(0);
                    reply::put_group_traffic(out, entry, users, now);
                })
            }
            Ports => {
                let listed = self.datapath.ports();
                let states = ports
                    .iter()
                    .map(|(id, number, _)| (number, listed.get(id.index())));
                let states = states.filter_map(|(number, state)| Some((number, *state?)));
                reply.list(states, move |out, (number, state), _| {
                    reply::put_port(out, tables.ports(), *number, state);
                })
            }
            PortTraffic(wanted) if wanted == OfPort::ANY || ports.id(wanted).is_some() => {
                let listed = self.datapath.traffic();
                let traffic = (ports.iter())
                    .filter(|(_, number, _)| [OfPort::ANY, *number].contains(&wanted))
                    .filter_map(|(id, number, _)| {
                        let added = self.ports_added.get(&id).unwrap_or(&self.started);
                        Some((number, *listed.get(id.index())?, now.since(*added)))
                    });
                reply.list(traffic, |out, (number, traffic, age), _| {
                    reply::put_port_traffic(out, *number, traffic, *age);
                })
            }
            PortTraffic(_) => return Err(ErrorCode::BAD_PORT),
        };
        self.session(id).dump = Some(dump);
        Ok(())
    }
}
