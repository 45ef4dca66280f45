//! The keeper of the flow tables, and the sessions that talk to it.
//!
//! Changes gather while a peer's bytes are worked through, and are then saved and published
//! together. That happens before any later request is answered, so a barrier's reply always
//! follows the changes before it.

mod bundles;
mod changes;
mod events;
mod fail_mode;
mod packets;
mod ports;
mod queries;
mod replicas;
mod requests;
mod roles;
mod tlv_map;

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use weir_measure::{Metric, Stats, Timestamp};
use weir_switch::{PortId, Removal, Tables};
use weir_text::{Diagnostic, Source};

use self::replicas::Replicas;
use crate::continuations::Continuations;
use crate::monitors::Updates;
use crate::saved::SavedFlows;
use crate::session::Session;
use crate::{Datapath, Ending, Peer, PortState, Protocols, Role, SavedFlowsError};

/// Peers wait while the saved flows are synced, so that is done no more often than this.
const UPKEEP: Duration = Duration::from_millis(800);

/// Whether they came from a file or a controller.
pub static FLOWS: Metric = Metric::gauge("weir_flows", "Flows in all tables.");
/// With controllers and clients alike.
pub static SESSIONS: Metric = Metric::gauge(
    "weir_openflow_sessions",
    "OpenFlow peers that have completed the handshake.",
);
static MESSAGES: Metric = Metric::counter(
    "weir_openflow_messages_total",
    "OpenFlow messages received, by whether they were answered with an error.",
);
static EVENTS_LOST: Metric = Metric::counter(
    "weir_openflow_events_lost_total",
    "Packet-ins and other events that a peer was too slow to take.",
);
static SAVE_FAILURES: Metric = Metric::counter(
    "weir_openflow_save_failures_total",
    "Failed attempts to write the saved flows.",
);

/// Names a session. No name is used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SessionId(pub usize);

/// Keeps the master copy of the tables. Reloads, timeouts and OpenFlow peers all change it here.
#[derive(Debug)]
pub struct Agent<D> {
    datapath: D,
    datapath_id: u64,
    started: Timestamp,
    tables: Tables,
    is_published: bool,
    replicas: Replicas,
    saved: Option<SavedFlows>,
    next_upkeep: Timestamp,
    /// Removed flows that controllers are yet to hear of.
    unannounced: Vec<Removal>,
    updates: Updates,
    continuations: Continuations,
    /// As last announced.
    ports: Vec<PortState>,
    /// When each port came that was not there at the start.
    ports_added: BTreeMap<PortId, Timestamp>,
    sessions: BTreeMap<SessionId, Session>,
    sessions_opened: usize,
    /// The latest that a claim to a role has come with.
    generation: Option<u64>,
    accepted: u64,
    refused: u64,
    events_lost: u64,
}

impl<D: Datapath> Agent<D> {
    /// Takes charge of tables that the datapath already has.
    pub fn new(tables: Tables, mut datapath: D, datapath_id: u64, now: Timestamp) -> Self {
        Self {
            ports: datapath.ports(),
            ports_added: BTreeMap::new(),
            datapath,
            datapath_id,
            started: now,
            tables,
            is_published: true,
            replicas: Replicas::default(),
            saved: None,
            next_upkeep: now,
            unannounced: Vec::new(),
            updates: Updates::default(),
            continuations: Continuations::default(),
            sessions: BTreeMap::new(),
            sessions_opened: 0,
            generation: None,
            accepted: 0,
            refused: 0,
            events_lost: 0,
        }
    }

    /// Restores what peers did to the tables before, and from now on keeps it in this file.
    pub fn keep_flows_in(&mut self, path: &Path, now: Timestamp) -> Result<(), SavedFlowsError> {
        self.saved = Some(SavedFlows::open(path, &mut self.tables)?);
        // Hard timeouts have run on meanwhile, but no flow was idle by its own fault.
        self.tables
            .flows()
            .for_each(|entry| entry.counters.touch(now));
        self.expire(now);
        self.commit(now);
        Ok(())
    }

    /// Writes the saved flows a last time. Later changes are not saved.
    pub fn finish_saving(&mut self) {
        if let Some(saved) = self.saved.take() {
            saved.finish(&self.tables);
        }
    }

    /// Leaves the file of saved flows alone from now on, since it has become another's.
    pub fn abandon_saving(&mut self) {
        self.saved = None;
    }

    /// Gives the bridge another datapath id, for the peers that ask from now on.
    pub fn set_datapath_id(&mut self, datapath_id: u64) {
        self.datapath_id = datapath_id;
    }

    /// The tables in force.
    pub fn tables(&self) -> &Tables {
        &self.tables
    }

    /// The datapath.
    pub fn datapath(&mut self) -> &mut D {
        &mut self.datapath
    }

    /// Puts a flow file in force, as [`Tables::reload`] does. A bad one changes nothing.
    pub fn reload(&mut self, source: &Source, now: Timestamp) -> Result<(), Vec<Diagnostic>> {
        let removals = self.tables.reload(source, now)?;
        self.note_removals(removals);
        self.updates.lose_track();
        if let Some(saved) = &mut self.saved {
            saved.rebase(&self.tables);
        }
        self.commit(now);
        Ok(())
    }

    /// Removes the flows whose timeouts have passed.
    pub fn time_out_flows(&mut self, now: Timestamp) {
        // Workers may have seen packets for a flow that looks idle.
        if self.tables.has_expired_flows(now) {
            self.datapath.settle();
            self.expire(now);
            self.commit(now);
        }
    }

    /// Sees to keep-alives, port status and the saved flows. Call it a few times a second.
    pub fn tick(&mut self, now: Timestamp) {
        self.replicas.tidy();
        self.show_misses_if_wanted();
        self.follow_ports(now);
        (self.sessions.values_mut()).for_each(|session| session.keep_alive(now));
        if let Some(saved) = &mut self.saved
            && now >= self.next_upkeep
        {
            self.next_upkeep = now + UPKEEP;
            saved.maintain(&self.tables);
        }
    }

    /// Starts a session, which has a greeting to send.
    pub fn open(&mut self, peer: Peer, now: Timestamp) -> SessionId {
        self.open_with(peer, Protocols::ALL, now)
    }

    /// The same, offering only these versions.
    pub fn open_with(&mut self, peer: Peer, protocols: Protocols, now: Timestamp) -> SessionId {
        let id = SessionId(self.sessions_opened);
        self.sessions_opened += 1;
        self.sessions.insert(id, Session::new(peer, protocols, now));
        id
    }

    /// Forgets a session, with any bundle that it had not committed.
    pub fn close(&mut self, id: SessionId) {
        self.sessions.remove(&id);
        self.updates.follow(&self.tables, self.sessions.values());
    }

    /// Whether to read from the peer. If not, it first has to take some [`output`](Self::output).
    pub fn wants_input(&self, id: SessionId) -> bool {
        (self.sessions.get(&id)).is_some_and(|s| s.has_room() && s.dump.is_none())
    }

    /// Handles bytes from the peer.
    pub fn receive(&mut self, id: SessionId, bytes: &[u8], now: Timestamp) {
        if let Some(session) = self.sessions.get_mut(&id) {
            session.input.extend_from_slice(bytes);
            session.hear(now);
            self.serve(id, now);
        }
    }

    /// The bytes that wait to be sent to the peer.
    pub fn output(&self, id: SessionId) -> &[u8] {
        self.sessions
            .get(&id)
            .map_or(&[], |session| &session.output)
    }

    /// Notes that so many bytes of the output have been sent, and carries on with what waited.
    pub fn sent(&mut self, id: SessionId, bytes: usize, now: Timestamp) {
        if let Some(session) = self.sessions.get_mut(&id) {
            // A peer that is not being read from can only show that it is there by reading.
            if !session.has_room() {
                session.hear(now);
            }
            session.output.drain(..bytes);
            self.serve(id, now);
        }
    }

    /// Whether the peer has completed the handshake.
    pub fn is_greeted(&self, id: SessionId) -> bool {
        self.sessions.get(&id).is_some_and(|s| s.is_greeted)
    }

    /// Whether the peer has sent a change or a packet.
    pub fn has_taken_charge(&self, id: SessionId) -> bool {
        self.sessions.get(&id).is_some_and(|s| s.has_taken_charge)
    }

    /// When the peer last sent anything.
    pub fn last_heard(&self, id: SessionId) -> Option<Timestamp> {
        Some(self.sessions.get(&id)?.heard)
    }

    /// The peer's role, once it has completed the handshake.
    pub fn role(&self, id: SessionId) -> Option<Role> {
        (self.sessions.get(&id)).and_then(|session| session.is_greeted.then_some(session.role))
    }

    /// Takes the place of the [usual interval](Peer::probe_interval). `None` sends no probes.
    pub fn set_probe_interval(&mut self, id: SessionId, interval: Option<Duration>) {
        if let Some(session) = self.sessions.get_mut(&id) {
            session.probe_interval = interval;
        }
    }

    /// Why the session is to be closed, after one last attempt to send its output.
    pub fn ending(&self, id: SessionId) -> Option<Ending> {
        self.sessions.get(&id)?.ending
    }

    /// Adds the agent's metrics.
    pub fn report(&self, stats: &mut Stats) {
        let sessions = self.sessions.values().filter(|session| session.is_greeted);
        stats.add(&FLOWS, &[], self.tables.flow_count() as u64);
        self.tables.report_learnt(stats);
        stats.add(&SESSIONS, &[], sessions.count() as u64);
        stats.add(&MESSAGES, &[("result", "accepted")], self.accepted);
        stats.add(&MESSAGES, &[("result", "refused")], self.refused);
        stats.add(&EVENTS_LOST, &[], self.events_lost);
        stats.add(
            &SAVE_FAILURES,
            &[],
            self.saved.as_ref().map_or(0, |s| s.failures),
        );
    }
}
