//! A bond: the links of its members, the choice of a partner, and the choice of members.

use std::time::Instant;

use crate::lacp::{Group, LacpPort};
use crate::pdu::{self, state};
use crate::{Config, Members, Mode, Participant, Pdu, Reception, Selection};

/// The lowest, so that it is the partner who chooses which links to use if it cannot use all.
const PRIORITY: u16 = u16::MAX;

/// How far LACP has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Negotiation {
    /// It is not spoken.
    Off,
    /// No partner answers, and nothing is carried.
    NoPartner,
    /// No partner answers, and the bond works as active-backup.
    FallenBack,
    /// There is a partner.
    Negotiated,
}

/// What is known of a member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MemberStatus {
    /// Whether it counts as having a link, after any delay.
    pub has_link: bool,
    /// With LACP: the state of its receive machine, and its partner.
    pub lacp: Option<(Reception, Participant)>,
}

#[derive(Debug)]
struct Member {
    mac: [u8; 6],
    has_link: bool,
    /// Since when its carrier has been other than that.
    changing_since: Option<Instant>,
    lacp: Option<LacpPort>,
}

/// The control plane of one bond.
#[derive(Debug)]
pub struct Bond {
    config: Config,
    members: Vec<Member>,
    /// The partner. It stays for as long as any member leads to it.
    group: Option<Group>,
    /// It stays for as long as it is usable, unless the primary is.
    active: Option<usize>,
    selection: Selection,
}

impl Bond {
    /// A bond of members with these addresses, up to [`Members::MAX`]. The first address and the `key` name it.
    pub fn new(config: Config, macs: &[[u8; 6]], key: u16) -> Self {
        let member = |(&mac, port)| {
            let identity = Participant {
                system_priority: PRIORITY,
                system: macs[0],
                key,
                port_priority: PRIORITY,
                port,
                state: 0,
            };
            Member {
                mac,
                has_link: false,
                changing_since: None,
                lacp: config.lacp.map(|lacp| LacpPort::new(lacp, identity)),
            }
        };
        Self {
            config,
            members: macs
                .iter()
                .zip(1..=Members::MAX as u16)
                .map(member)
                .collect(),
            group: None,
            active: None,
            selection: Selection::default(),
        }
    }

    /// Takes a frame of the slow protocols from a member, and gives any answer to send there at once.
    pub fn receive(&mut self, member: usize, frame: Pdu, now: Instant) -> Option<Pdu> {
        let member = self.members.get_mut(member)?;
        let lacp = member.lacp.as_mut()?;
        pdu::read(&frame).inspect(|&ends| lacp.receive(ends, now));
        pdu::answer_marker(member.mac, frame)
    }

    /// Call it several times a second, with the members that have a carrier. Gives the frames to send, by member.
    pub fn advance(&mut self, carriers: Members, now: Instant) -> Vec<(usize, Pdu)> {
        self.follow_links(carriers, now);
        self.choose_partner();
        self.choose_members();
        let frame = |(place, member): (usize, &mut Member)| {
            let lacp = member.lacp.as_mut()?;
            (lacp.sends(now)).then(|| (place, pdu::write(member.mac, &lacp.actor, &lacp.partner)))
        };
        self.members
            .iter_mut()
            .enumerate()
            .filter_map(frame)
            .collect()
    }

    /// The members that are in use.
    pub fn selection(&self) -> Selection {
        self.selection
    }

    /// The member that carries all in active-backup, and takes multicast in `balance-slb`.
    pub fn active(&self) -> Option<usize> {
        self.active
    }

    /// The members that could carry traffic.
    pub fn usable(&self) -> Members {
        match self.negotiation() {
            Negotiation::Off | Negotiation::FallenBack => self.those(|it| it.has_link),
            Negotiation::NoPartner | Negotiation::Negotiated => self.in_state(state::DISTRIBUTING),
        }
    }

    /// Its settings.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// What LACP tells a member's partner of this end.
    pub fn actor(&self, member: usize) -> Option<Participant> {
        Some(self.members.get(member)?.lacp.as_ref()?.actor)
    }

    /// How far LACP has come.
    pub fn negotiation(&self) -> Negotiation {
        // A link that has just come up may yet find a partner, but does not end a fallback.
        let has_given_up =
            self.active.is_some() || self.ports().all(|it| it.reception != Reception::Expired);
        match self.config.lacp {
            None => Negotiation::Off,
            Some(_) if self.group.is_some() => Negotiation::Negotiated,
            Some(lacp) if lacp.falls_back && has_given_up => Negotiation::FallenBack,
            Some(_) => Negotiation::NoPartner,
        }
    }

    /// Each member's, in order.
    pub fn members(&self) -> impl Iterator<Item = MemberStatus> {
        self.members.iter().map(|member| MemberStatus {
            has_link: member.has_link,
            lacp: member.lacp.as_ref().map(|it| (it.reception, it.partner)),
        })
    }

    fn ports(&self) -> impl Iterator<Item = &LacpPort> {
        self.members.iter().filter_map(|it| it.lacp.as_ref())
    }

    fn those(&self, test: impl Fn(&Member) -> bool) -> Members {
        (0..self.members.len())
            .filter(|&place| test(&self.members[place]))
            .collect()
    }

    fn in_state(&self, flag: u8) -> Members {
        self.those(|it| it.lacp.as_ref().is_some_and(|it| it.actor.has(flag)))
    }

    fn follow_links(&mut self, carriers: Members, now: Instant) {
        let has_none = self.members.iter().all(|it| !it.has_link);
        for (place, member) in self.members.iter_mut().enumerate() {
            let has_carrier = carriers.contains(place);
            let delay = match has_carrier {
                true if has_none => Default::default(),
                true => self.config.up_delay,
                false => self.config.down_delay,
            };
            if has_carrier == member.has_link
                || now >= *member.changing_since.get_or_insert(now) + delay
            {
                (member.has_link, member.changing_since) = (has_carrier, None);
            }
            if let Some(lacp) = &mut member.lacp {
                lacp.advance(member.has_link, now);
            }
        }
    }

    fn choose_partner(&mut self) {
        let groups = || self.ports().filter_map(LacpPort::group);
        let group =
            (self.group.filter(|&old| groups().any(|it| it == old))).or_else(|| groups().min());
        self.group = group;
        for lacp in self.members.iter_mut().filter_map(|it| it.lacp.as_mut()) {
            lacp.select(group.is_some() && lacp.group() == group);
        }
    }

    fn choose_members(&mut self) {
        let negotiated = Selection {
            collecting: self.in_state(state::COLLECTING),
            distributing: self.in_state(state::DISTRIBUTING),
        };
        let negotiation = self.negotiation();
        let usable = self.usable();
        let preferred = self.config.primary.into_iter().chain(self.active);
        self.active = (preferred.chain(0..self.members.len())).find(|&it| usable.contains(it));
        let active = Members::from_iter(self.active);
        self.selection = match (negotiation, self.config.mode) {
            (Negotiation::Negotiated, Mode::BalanceTcp | Mode::BalanceSlb) => negotiated,
            (Negotiation::Off, Mode::BalanceSlb) => Selection {
                collecting: usable,
                distributing: usable,
            },
            // The partner spreads its frames over all links that it has been told are collecting.
            (Negotiation::Negotiated, Mode::ActiveBackup) => Selection {
                distributing: active,
                ..negotiated
            },
            _ => Selection {
                collecting: active,
                distributing: active,
            },
        };
    }
}
