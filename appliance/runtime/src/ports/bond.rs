//! `bond:` ports: several interfaces or NICs as one port of the switch.
//!
//! Each member is opened as a port with the bond's id, so the switch never knows of members, and a
//! failover costs no megaflow. The control side runs the [`Bond`], and the workers read its choice from atomics.

mod queues;
mod slb;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use anyhow::{Context, Result};
use parking_lot::{Mutex, MutexGuard};
use weir_bond::{Bond, Config, Members, Source};
use weir_dpdk::DeviceStats;

use self::queues::{BondTxQueue, MemberRxQueue, Shared};
use super::gso::Finishing;
use super::link::PortLink;
use super::opened::{Opened, PortEnv};
use super::{Identity, Pools, Port, PortSpec, claim, open_port};

pub fn open(
    members: &[PortSpec],
    config: Config,
    bond: &Identity,
    env: &PortEnv,
    pools: &Pools,
) -> Result<Opened> {
    let env = PortEnv {
        sees_outgoing: false,
        ..*env
    };
    let claims = members.iter().map(|member| claim(member, &bond.name, true));
    let claims = claims.collect::<Result<Vec<_>>>()?;
    let shared = Arc::new(Shared::new(members.len(), &config));
    // The ports come first, so that a failure drops them after their queues.
    let (mut ports, mut opened, mut tx_queues) = (Vec::new(), Opened::default(), Vec::new());
    for (place, (spec, claim)) in members.iter().zip(claims).enumerate() {
        let identity = Identity {
            name: spec.member_name().to_owned(),
            ..*bond
        };
        let (port, member) = open_port(spec.clone(), identity, claim, env, pools)
            .with_context(|| format!("member {}", spec.member_name()))?;
        let wrap = |queue| Box::new(MemberRxQueue::new(queue, place, shared.clone())) as _;
        opened
            .rx_queues
            .extend(member.rx_queues.into_iter().map(wrap));
        opened.privileges = opened.privileges | member.privileges;
        tx_queues.push(member.tx_queues.into_iter().map(Finishing::around));
        ports.push(port);
    }
    while let Some(of_each) = tx_queues.iter_mut().map(Iterator::next).collect() {
        (opened.tx_queues).push(Box::new(BondTxQueue::new(
            of_each,
            shared.clone(),
            env.pool,
        )));
    }
    let mac = |port: &Port| port.link.as_ref().and_then(|link| link.mac());
    let macs = ports.iter().map(mac).collect::<Option<Vec<_>>>();
    let macs = macs.context("a member does not carry Ethernet frames")?;
    let link = BondLink {
        bond: Mutex::new(Bond::new(config, &macs, bond.number.0)),
        members: ports,
        shared,
    };
    link.advance(Instant::now());
    opened.link = Some(Box::new(link));
    Ok(opened)
}

/// A bond, as the control side sees it.
pub struct BondLink {
    pub members: Vec<Port>,
    bond: Mutex<Bond>,
    shared: Arc<Shared>,
}

impl BondLink {
    /// Follows the links and the partner, and tells the workers which members to use.
    pub fn advance(&self, now: Instant) {
        let (mut bond, shared) = (self.bond.lock(), &self.shared);
        for (place, member) in shared.members.iter().enumerate() {
            let arrived =
                std::iter::from_fn(|| member.arrived.pop()).take(member.arrived.capacity());
            let answers = arrived.filter_map(|frame| bond.receive(place, frame, now));
            answers.for_each(|frame| self.send(place, &frame));
        }
        self.members.iter().for_each(Port::refresh);
        let carriers = (0..self.members.len()).filter(|&place| self.members[place].is_up());
        let frames = bond.advance(Members::from_iter(carriers), now);
        (shared.slb.iter()).for_each(|slb| slb.follow(&bond, now));
        // A member has to collect before its partner is told that it does.
        shared.select(bond.selection());
        frames
            .iter()
            .for_each(|(place, frame)| self.send(*place, frame));
    }

    pub fn state(&self) -> MutexGuard<'_, Bond> {
        self.bond.lock()
    }

    /// Leaves a frame for a worker to send when it next [tends](super::TxQueue::tend) its queues.
    pub fn send(&self, member: usize, frame: &[u8]) {
        self.shared.own_frames.push((member, frame.into())).ok();
    }

    /// The member on which the source of this frame sends, unless its flows take several.
    pub fn member_for(&self, frame: &[u8]) -> Option<usize> {
        match &self.shared.slb {
            Some(slb) => Some(slb.buckets.member(Source::of(frame))),
            None => self.shared.selection().distributing.only(),
        }
    }

    pub fn has_frames_to_send(&self) -> bool {
        !self.shared.own_frames.is_empty()
    }

    /// The packets that a member has received, and those that it has sent for the switch.
    pub fn packets(&self, member: usize) -> [u64; 2] {
        let member = &self.shared.members[member];
        [member.received.load(Relaxed), member.sent.load(Relaxed)]
    }

    fn links(&self) -> impl Iterator<Item = &dyn PortLink> {
        self.members.iter().filter_map(|port| port.link.as_deref())
    }
}

impl PortLink for BondLink {
    fn is_up(&self) -> bool {
        self.shared.selection().distributing != Members::default()
    }

    fn missed(&self) -> u64 {
        self.members.iter().map(Port::missed).sum()
    }

    fn mac(&self) -> Option<[u8; 6]> {
        self.links().next()?.mac()
    }

    fn device_stats(&self) -> DeviceStats {
        let mut sum = DeviceStats::default();
        for stats in self.links().map(PortLink::device_stats) {
            sum.resets += stats.resets;
            sum.rx_errors += stats.rx_errors;
            sum.rx_no_buffer += stats.rx_no_buffer;
            sum.tx_errors += stats.tx_errors;
        }
        sum
    }

    /// A bond is out of service only if all its members are.
    fn failure(&self) -> Option<String> {
        let failures = self.links().map(PortLink::failure);
        Some(failures.collect::<Option<Vec<_>>>()?.join("; "))
    }

    fn reattach(&self) -> io::Result<bool> {
        for member in &self.members {
            member.reattach();
            member.update_link();
        }
        Ok(false)
    }

    fn set_up(&self, is_up: bool) -> io::Result<()> {
        for member in &self.members {
            member.is_shut.store(!is_up, Relaxed);
            member.update_link();
        }
        Ok(())
    }

    fn bond(&self) -> Option<&BondLink> {
        Some(self)
    }
}
