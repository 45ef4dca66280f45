//! Answers multipart requests.

use std::collections::{BTreeSet, HashMap};
use std::hash::Hash;
use std::sync::Arc;

use weir_measure::Timestamp;
use weir_switch::{
    Action, Flow, FlowEntry, GroupEntry, GroupId, LAST_TABLE, MeterEntry, MeterId, OfPort,
    Selector, Tables,
};

use super::{Agent, SessionId};
use crate::dump::Dump;
use crate::wire::request::Query;
use crate::wire::{Decoded, ErrorCode, Heading, features, flow_stats, groups, meters, ports};
use crate::{Datapath, PortState};

/// For each group or meter, the number of these flows that use it.
fn users<'a, Id: Ord + Hash, Ids: Iterator<Item = Id>>(
    flows: impl Iterator<Item = &'a Arc<FlowEntry>>,
    used_by: impl Fn(&'a Flow) -> Ids,
) -> HashMap<Id, u32> {
    let mut users = HashMap::new();
    for id in flows.flat_map(|entry| BTreeSet::from_iter(used_by(&entry.flow))) {
        *users.entry(id).or_default() += 1;
    }
    users
}

fn users_of(group: Option<GroupId>) -> Selector {
    Selector {
        out_group: group,
        ..Selector::ALL
    }
}

fn chosen_groups(tables: &Tables, id: Option<GroupId>) -> Vec<Arc<GroupEntry>> {
    match id {
        Some(id) => tables.group(id).into_iter().cloned().collect(),
        None => tables.groups().cloned().collect(),
    }
}

fn chosen_meters(tables: &Tables, id: Option<MeterId>) -> Decoded<Vec<Arc<MeterEntry>>> {
    Ok(match id {
        Some(id) => vec![tables.meter(id).ok_or(ErrorCode::MeterUnknown)?.clone()],
        None => tables.meters().cloned().collect(),
    })
}

impl<D: Datapath> Agent<D> {
    pub(super) fn answer(
        &mut self,
        id: SessionId,
        reply: Heading,
        query: Query,
        now: Timestamp,
    ) -> Decoded<()> {
        use Query::*;
        if matches!(query, Flows(_) | Aggregate(_) | Tables | GroupTraffic(_)) {
            self.datapath.settle();
            self.take_learnt(now);
        }
        match &query {
            Flows(selector) | Aggregate(selector) => self.tables.prepare_for(selector),
            GroupTraffic(id @ Some(_)) => self.tables.prepare_for(&users_of(*id)),
            _ => {}
        }
        let (version, tables) = (reply.version, self.tables.clone());
        let dump = match query {
            Description => Dump::single(reply, features::put_description),
            GroupFeatures => Dump::single(reply, |out| features::put_groups(out, version)),
            MeterFeatures => Dump::single(reply, meters::put_features),
            Queues => Dump::single(reply, |_| {}),
            TableFeatures => Dump::of(reply, 0..=LAST_TABLE, move |out, &table, _| {
                features::put_table(out, version, table);
            }),
            TableDescriptions => Dump::of(reply, 0..=LAST_TABLE, |out, &table, _| {
                features::put_table_description(out, table);
            }),
            Tables => Dump::of(reply, 0..=LAST_TABLE, move |out, &table, _| {
                features::put_table_traffic(out, version, &tables, table);
            }),
            Flows(selector) => {
                let entries = tables.list(&selector).into_iter().cloned();
                Dump::of(reply, entries, move |out, entry, now| {
                    flow_stats::put_flow(out, reply, entry, now);
                })
            }
            Aggregate(selector) => Dump::single(reply, |out| {
                flow_stats::put_aggregate(out, version, tables.select(&selector).map(|e| &**e));
            }),
            Groups(id) => Dump::of(reply, chosen_groups(&tables, id), move |out, entry, _| {
                let selection = tables.group_selection(entry.group.id);
                groups::put_group(out, &entry.group, selection, version);
            }),
            GroupTraffic(id) => {
                let users = users(tables.select(&users_of(id)), Flow::groups);
                Dump::of(reply, chosen_groups(&tables, id), move |out, entry, now| {
                    let users = users.get(&entry.group.id).copied().unwrap_or(0);
                    groups::put_traffic(out, entry, users, now);
                })
            }
            Meters(id) => Dump::of(reply, chosen_meters(&tables, id)?, |out, entry, _| {
                meters::put_meter(out, &entry.meter);
            }),
            MeterTraffic(id) => {
                let users = users(tables.flows(), |flow| Action::meters_in(&flow.actions));
                Dump::of(
                    reply,
                    chosen_meters(&tables, id)?,
                    move |out, entry, now| {
                        let users = users.get(&entry.meter.id).copied().unwrap_or(0);
                        meters::put_traffic(out, entry, users, now);
                    },
                )
            }
            Ports(wanted) => {
                let mut states = self.port_states();
                states.retain(|(number, _)| [OfPort::ANY, *number].contains(&wanted));
                Dump::of(reply, states, move |out, (number, state), _| {
                    ports::put_port(out, version, tables.ports(), *number, state);
                })
            }
            PortTraffic(wanted) => self.port_traffic(reply, wanted, now)?,
        };
        self.session(id).dump = Some(dump);
        Ok(())
    }

    pub(super) fn port_states(&mut self) -> Vec<(OfPort, PortState)> {
        let listed = self.datapath.ports();
        let ports = self.tables.ports().iter();
        Vec::from_iter(ports.filter_map(|(id, number, _)| Some((number, *listed.get(id.index())?))))
    }

    fn port_traffic(&mut self, reply: Heading, wanted: OfPort, now: Timestamp) -> Decoded<Dump> {
        let ports = self.tables.ports();
        if wanted != OfPort::ANY && ports.id(wanted).is_none() {
            return Err(ErrorCode::BadPort);
        }
        let listed = self.datapath.traffic();
        let traffic = (ports.iter())
            .filter(|(_, number, _)| [OfPort::ANY, *number].contains(&wanted))
            .filter_map(|(id, number, _)| {
                let added = self.ports_added.get(&id).unwrap_or(&self.started);
                Some((number, *listed.get(id.index())?, now.since(*added)))
            });
        Ok(Dump::of(
            reply,
            traffic,
            move |out, (number, traffic, age), _| {
                ports::put_traffic(out, reply.version, *number, traffic, *age);
            },
        ))
    }
}
