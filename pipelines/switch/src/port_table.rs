//! The port table: each port's datapath id, OpenFlow number and name.
//!
//! No two ports share an id or a number. A new port takes the lowest id that is vacant in all bridges, so the
//! table is no longer than the most ports that they ever held. It is a persistent value, cheap to clone.
//!
//! Flows outlive the port that they name, so the table remembers the numbers of removed ports. A
//! port that returns gets its number back, and no other is given it unasked while any is free.

mod bfd;
mod normal;
mod settings;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

pub use self::normal::NormalSettings;
use self::settings::Settings;
use crate::PortSettings;
use crate::port::{OfPort, PortId};
use crate::port_config::PortConfig;

/// How many removed ports are remembered.
const REMEMBERED: usize = 256;

/// Why a port was not added or removed. The table is then as it was.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PortError {
    /// The name is empty.
    #[error("a port needs a name")]
    Unnamed,
    /// Another port has the name.
    #[error("there is a port called `{0}` already")]
    NameTaken(String),
    /// Another port has the number.
    #[error("another port has the OpenFlow number {0}")]
    NumberTaken(OfPort),
    /// The number is 0 or names a special port.
    #[error("OpenFlow port numbers run from 1 to {}", OfPort::MAX)]
    BadNumber,
    /// Every number is taken.
    #[error("there can be at most {} ports", OfPort::MAX)]
    TooManyPorts,
    /// The port to remove is not in the table.
    #[error("there is no such port")]
    NoSuchPort,
    /// A packet could not be told from those of this tunnel port.
    #[error("the port `{0}` has the same tunnel, or another protocol on the same UDP port")]
    TunnelTaken(String),
}

#[derive(Clone, Copy, Debug, Default)]
struct Slot {
    /// Nothing while the id is vacant.
    number: Option<OfPort>,
    /// It is new whenever a port takes or leaves this id, or is shut.
    generation: u16,
    /// The same without the shutting.
    incarnation: u16,
    config: PortConfig,
    has_lost_link: bool,
    /// What its BFD session has found, if it has one.
    is_bfd_forwarding: bool,
}

/// An id can pass from one bridge to another, so they all draw from here.
fn next_generation() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(1);
    NEXT.fetch_add(1, Relaxed)
}

#[derive(Clone, Copy, Debug)]
struct BypassMark(Option<u32>);

impl Default for BypassMark {
    fn default() -> Self {
        Self(Some(Ports::DEFAULT_BYPASS_MARK))
    }
}

/// The ports of a bridge.
#[derive(Clone, Debug, Default)]
pub struct Ports {
    /// By [`PortId::index`].
    slots: Arc<[Slot]>,
    /// Likewise.
    names: Arc<Vec<String>>,
    ids: Arc<BTreeMap<OfPort, PortId>>,
    /// The oldest first. None has the name or the number of another, or of a port.
    removed: Arc<VecDeque<(OfPort, String)>>,
    /// The last number that the table chose itself.
    last_chosen: u16,
    is_passive: bool,
    bypass_mark: BypassMark,
    settings: Settings,
}

impl Ports {
    /// See [`bypass_mark`](Self::bypass_mark).
    pub const DEFAULT_BYPASS_MARK: u32 = 1;

    /// Ports with these names, whose ids and numbers both count from 1.
    pub fn new(names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let names = names.into_iter().take(OfPort::MAX.0.into());
        let names = Arc::new(Vec::from_iter(names.map(Into::into)));
        let count = names.len() as u16;
        let slot = |number| Slot {
            number: Some(OfPort(number)),
            ..Slot::default()
        };
        Self {
            slots: (1..=count).map(slot).collect(),
            names,
            ids: Arc::new((1..=count).map(|n| (OfPort(n), PortId(n))).collect()),
            removed: Arc::default(),
            last_chosen: count,
            is_passive: false,
            bypass_mark: BypassMark::default(),
            settings: Settings::default(),
        }
    }

    /// Makes every port a mirror. The switch then sends nothing whatever its flows say, and only
    /// `bypass` exempts a frame from inspection.
    pub fn passive(self, is_passive: bool) -> Self {
        Self { is_passive, ..self }
    }

    /// The final `pkt_mark` that exempts a packet from inspection, if any does. The action `bypass` sets it.
    pub fn bypass_mark(&self) -> Option<u32> {
        self.bypass_mark.0
    }

    /// Chooses that mark.
    #[must_use]
    pub fn with_bypass_mark(self, mark: Option<u32>) -> Self {
        let bypass_mark = BypassMark(mark);
        Self {
            bypass_mark,
            ..self
        }
    }

    pub(crate) fn is_passive(&self) -> bool {
        self.is_passive
    }

    /// Adds a port with this number, or else with the one that it had before, or the next free one.
    pub fn add(&mut self, name: &str, number: Option<OfPort>) -> Result<PortId, PortError> {
        self.add_with(name, number, PortSettings::default())
    }

    /// The same for a port that is not a plain trunk.
    pub fn add_with(
        &mut self,
        name: &str,
        number: Option<OfPort>,
        settings: PortSettings,
    ) -> Result<PortId, PortError> {
        let vacant = self.slots.iter().position(|slot| slot.number.is_none());
        let id = PortId::from_index(vacant.unwrap_or(self.slots.len()));
        self.add_as(id, name, number, settings).map(|()| id)
    }

    /// The same with an id that [no bridge has](crate::Bridges::id_for).
    pub fn add_as(
        &mut self,
        id: PortId,
        name: &str,
        number: Option<OfPort>,
        settings: PortSettings,
    ) -> Result<(), PortError> {
        self.check_new(name, &settings)?;
        if let Some(number) = self.number(id) {
            return Err(PortError::NumberTaken(number));
        }
        let number = match number.or_else(|| self.number_of(name)) {
            Some(number) if !number.is_assignable() => return Err(PortError::BadNumber),
            Some(number) if self.id(number).is_some() => {
                return Err(PortError::NumberTaken(number));
            }
            Some(number) => number,
            None => {
                let number = self.next_number().ok_or(PortError::TooManyPorts)?;
                self.last_chosen = number.0;
                number
            }
        };
        Arc::make_mut(&mut self.removed).retain(|old| old.0 != number && old.1 != name);
        if let missing @ 1.. = (id.index() + 1).saturating_sub(self.slots.len()) {
            self.slots = [&self.slots, &*vec![Slot::default(); missing]]
                .concat()
                .into();
            Arc::make_mut(&mut self.names).resize(id.index() + 1, String::new());
        }
        self.assign(id, Some(number));
        Arc::make_mut(&mut self.names)[id.index()] = name.to_owned();
        Arc::make_mut(&mut self.ids).insert(number, id);
        self.settings.set(id, settings);
        self.update_mirrors();
        Ok(())
    }

    /// Whether a new port, in any bridge, could be told from these.
    pub(crate) fn check_new(&self, name: &str, settings: &PortSettings) -> Result<(), PortError> {
        if name.is_empty() {
            return Err(PortError::Unnamed);
        } else if self.find(name).is_some() {
            return Err(PortError::NameTaken(name.to_owned()));
        }
        self.check_tunnel(settings, None)
    }

    /// Gives a port other settings. The addresses that were learnt there are forgotten if its VLANs change.
    pub(crate) fn change(&mut self, id: PortId, settings: PortSettings) -> Result<(), PortError> {
        self.number(id).ok_or(PortError::NoSuchPort)?;
        self.check_tunnel(&settings, Some(id))?;
        if self.settings(id).vlans != settings.vlans {
            Arc::make_mut(&mut self.slots)[id.index()].generation = next_generation();
        }
        if settings.bfd.is_none() {
            self.set_bfd_forwarding(id, false);
        }
        self.settings.set(id, settings);
        Ok(())
    }

    /// Whether these are a clone of `other`, with the same ports and settings. Their links may differ.
    pub(crate) fn are(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.ids, &other.ids) && self.settings.are(&other.settings)
    }

    /// The number for a new port that asks for none.
    pub fn next_number(&self) -> Option<OfPort> {
        let candidates = (self.last_chosen + 1..=OfPort::MAX.0).chain(1..=self.last_chosen);
        let mut free = candidates.map(OfPort).filter(|&n| self.id(n).is_none());
        let is_fresh = |number: &OfPort| self.removed.iter().all(|old| old.0 != *number);
        free.clone().find(is_fresh).or_else(|| free.next())
    }

    pub(crate) fn remove(&mut self, id: PortId) -> Result<(), PortError> {
        let number = self.number(id).ok_or(PortError::NoSuchPort)?;
        self.assign(id, None);
        self.settings.set(id, PortSettings::default());
        let name = std::mem::take(&mut Arc::make_mut(&mut self.names)[id.index()]);
        Arc::make_mut(&mut self.ids).remove(&number);
        let removed = Arc::make_mut(&mut self.removed);
        if removed.len() == REMEMBERED {
            removed.pop_front();
        }
        removed.push_back((number, name));
        self.update_mirrors();
        Ok(())
    }

    fn assign(&mut self, id: PortId, number: Option<OfPort>) {
        let generation = next_generation();
        Arc::make_mut(&mut self.slots)[id.index()] = Slot {
            number,
            generation,
            incarnation: generation,
            ..Slot::default()
        };
    }

    pub(crate) fn configure(&mut self, id: PortId, config: PortConfig) -> Result<(), PortError> {
        self.number(id).ok_or(PortError::NoSuchPort)?;
        let slot = &mut Arc::make_mut(&mut self.slots)[id.index()];
        // The addresses that were learnt behind a port may turn up behind another once it is shut.
        if config.has(PortConfig::DOWN) {
            slot.generation = next_generation();
        }
        slot.config = config;
        Ok(())
    }

    /// What a controller has told the port not to do.
    #[inline]
    pub fn config(&self, id: PortId) -> PortConfig {
        (self.slots.get(id.index())).map_or_else(PortConfig::default, |slot| slot.config)
    }

    /// Tells whether that is news.
    pub(crate) fn set_link(&mut self, id: PortId, is_up: bool) -> bool {
        let is_news = (self.slots.get(id.index())).is_some_and(|slot| slot.has_lost_link == is_up);
        if is_news {
            Arc::make_mut(&mut self.slots)[id.index()].has_lost_link = !is_up;
        }
        is_news
    }

    /// Whether there is such a port, and it has a link, is not shut, and is not down by BFD.
    pub(crate) fn is_live(&self, number: OfPort) -> bool {
        let id = self.id(number).filter(|&id| !self.is_bfd_down(id));
        let slot = id.map(|id| self.slots[id.index()]);
        slot.is_some_and(|slot| !slot.has_lost_link && !slot.config.has(PortConfig::DOWN))
    }

    /// How many ports there are.
    #[inline]
    pub fn count(&self) -> usize {
        self.ids.len()
    }

    /// Every port's id, in order.
    pub fn ids(&self) -> impl Iterator<Item = PortId> + use<> {
        let slots = self.slots.clone();
        let taken = (0..slots.len()).filter(move |&index| slots[index].number.is_some());
        taken.map(PortId::from_index)
    }

    /// Every port's id, number and name, in order of number.
    pub fn iter(&self) -> impl Iterator<Item = (PortId, OfPort, &str)> {
        (self.ids.iter()).map(|(&number, &id)| (id, number, self.names[id.index()].as_str()))
    }

    /// Whether the switch has this port.
    #[inline]
    pub fn contains(&self, id: PortId) -> bool {
        self.number(id).is_some()
    }

    /// The OpenFlow number of a port.
    #[inline]
    pub fn number(&self, id: PortId) -> Option<OfPort> {
        self.slots.get(id.index())?.number
    }

    /// The port with this OpenFlow number.
    pub fn id(&self, number: OfPort) -> Option<PortId> {
        self.ids.get(&number).copied()
    }

    /// Each port's name, at its [index](PortId::index). That of a vacant id is empty.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The port called `name`.
    pub fn find(&self, name: &str) -> Option<PortId> {
        let (id, ..) = self.iter().find(|&(_, _, known)| known == name)?;
        Some(id)
    }

    /// The number and name of each port that was removed lately, and has not returned.
    pub fn removed(&self) -> impl Iterator<Item = (OfPort, &str)> {
        (self.removed.iter()).map(|(number, name)| (*number, name.as_str()))
    }

    /// The number that `name` stands for in a flow, even while its port is away.
    pub(crate) fn number_of(&self, name: &str) -> Option<OfPort> {
        let present = self.iter().map(|(_, number, name)| (number, name));
        Some(present.chain(self.removed()).find(|it| it.1 == name)?.0)
    }

    /// The id to give a frame that is to count as having come in by `number`.
    ///
    /// A packet-out may name a number that no port has, and flows can match on it. Such a number
    /// gets an id that no port has, a different one for each, which the upcall turns back.
    pub fn ingress_id(&self, number: OfPort) -> PortId {
        self.id(number).unwrap_or_else(|| {
            // No two ids have one number, and none has the first, so this cannot go round.
            let mut id = PortId(number.0);
            while let Some(taken) = self.number(id) {
                id = PortId(taken.0);
            }
            id
        })
    }

    /// The inverse of [`ingress_id`](Self::ingress_id).
    pub(crate) fn ingress_number(&self, id: PortId) -> OfPort {
        self.number(id).unwrap_or_else(|| {
            let mut number = OfPort(id.0);
            while let Some(taken) = self.id(number) {
                number = OfPort(taken.0);
            }
            number
        })
    }

    /// Every id but `in_port`. Unlike [`ids`](Self::ids), it writes to no shared reference count.
    #[inline]
    pub(crate) fn others(&self, in_port: PortId) -> impl Iterator<Item = PortId> {
        let taken = (self.slots.iter().enumerate()).filter(|(_, slot)| slot.number.is_some());
        (taken.map(|(index, _)| PortId::from_index(index))).filter(move |&id| id != in_port)
    }

    /// Whether the last port with this id has been removed.
    pub(crate) fn is_vacant(&self, id: PortId) -> bool {
        (self.slots.get(id.index())).is_some_and(|slot| slot.number.is_none())
    }

    /// Tells a port from the others that have had its id, and from the vacancies between them.
    #[inline]
    pub(crate) fn generation(&self, id: PortId) -> Option<u16> {
        Some(self.slots.get(id.index())?.generation)
    }

    /// The same, but a port that is shut and opened again stays the same one.
    #[inline]
    pub(crate) fn incarnation(&self, id: PortId) -> Option<u16> {
        Some(self.slots.get(id.index())?.incarnation)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(64))]

        /// The model is a list of ports. Each step adds a port, or removes the one with that name.
        #[test]
        fn the_table_equals_a_list_and_ingress_ids_turn_back(
            steps in prop::collection::vec((0..8u8, prop::option::of(1..12u16)), 0..60),
        ) {
            let (mut ports, mut list) = (Ports::default(), Vec::<(PortId, OfPort, String)>::new());
            for (name, number) in steps {
                let (name, number) = (format!("p{name}"), number.map(OfPort));
                if let Some(id) = ports.find(&name) {
                    ports.remove(id).unwrap();
                    list.retain(|port| port.2 != name);
                } else if let Some(taken) = list.iter().find(|port| Some(port.1) == number) {
                    prop_assert_eq!(ports.add(&name, number), Err(PortError::NumberTaken(taken.1)));
                } else {
                    let lowest = (1..).map(PortId).find(|&id| list.iter().all(|p| p.0 != id));
                    let id = ports.add(&name, number).unwrap();
                    prop_assert_eq!(Some(id), lowest);
                    list.push((id, number.or(ports.number(id)).unwrap(), name));
                }
                list.sort_by_key(|port| port.1);
                let listed = list.iter().map(|(id, number, name)| (*id, *number, name.as_str()));
                prop_assert!(ports.iter().eq(listed));
                prop_assert_eq!(ports.ids().count(), list.len());
                for number in (0..80).map(OfPort).chain([OfPort::CONTROLLER]) {
                    let id = ports.ingress_id(number);
                    prop_assert_eq!(ports.ingress_number(id), number);
                    prop_assert_eq!(ports.contains(id), list.iter().any(|p| p.1 == number));
                }
            }
        }
    }

    #[test]
    fn a_port_that_returns_has_its_number_unless_another_asked_for_that() {
        let mut ports = Ports::default();
        let mut visit = |name, number: Option<u16>| {
            let id = ports.add(name, number.map(OfPort)).unwrap();
            let number = ports.number(id).unwrap();
            ports.remove(id).unwrap();
            number.0
        };
        assert_eq!(visit("a", Some(2)), 2);
        assert_eq!([visit("b", None), visit("c", None)], [1, 3]);
        assert_eq!([visit("a", None), visit("d", Some(2))], [2, 2]);
        assert_eq!(visit("a", None), 4);
    }

    #[test]
    fn numbers_are_chosen_in_turn_until_all_are_taken() {
        let mut ports = Ports::new((1..OfPort::MAX.0).map(|n| format!("p{n}")));
        ports.remove(PortId(7)).unwrap();
        for (name, number) in [("last", OfPort::MAX), ("wrapped", OfPort(7))] {
            let id = ports.add(name, None).unwrap();
            assert_eq!(ports.number(id), Some(number));
        }
        assert_eq!(ports.add("more", None), Err(PortError::TooManyPorts));
    }
}
