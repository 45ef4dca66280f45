//! What only the writer knows: which slots are vacant, how many connections each zone has, and
//! which connections give way first.
//!
//! An evictable connection is on two lists, oldest first: that of the table, and that of its zone.

/// Slot zero is never used, and stands for none.
const NONE: u32 = 0;

#[derive(Clone, Copy, Debug, Default)]
struct Link {
    older: u32,
    newer: u32,
}

#[derive(Clone, Copy, Debug, Default)]
struct List {
    oldest: u32,
    newest: u32,
}

impl List {
    fn push(&mut self, links: &mut [Link], slot: u32) {
        links[slot as usize] = Link {
            older: self.newest,
            newer: NONE,
        };
        match self.newest {
            NONE => self.oldest = slot,
            newest => links[newest as usize].newer = slot,
        }
        self.newest = slot;
    }

    fn remove(&mut self, links: &mut [Link], slot: u32) {
        let Link { older, newer } = links[slot as usize];
        match older {
            NONE => self.oldest = newer,
            _ => links[older as usize].newer = newer,
        }
        match newer {
            NONE => self.newest = older,
            _ => links[newer as usize].older = older,
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Zone {
    connections: u32,
    evictable: List,
}

#[derive(Debug)]
pub(super) struct Ledger {
    /// For `evictable` and `vacant`.
    links: Vec<Link>,
    zone_links: Vec<Link>,
    evictable: List,
    vacant: List,
    zones: Vec<Zone>,
    pub connections: u32,
    pub evictable_connections: u32,
}

impl Ledger {
    pub fn new() -> Self {
        Self {
            links: vec![Link::default()],
            zone_links: vec![Link::default()],
            evictable: List::default(),
            vacant: List::default(),
            zones: Vec::new(),
            connections: 0,
            evictable_connections: 0,
        }
    }

    /// One more than the highest slot ever used.
    pub fn slots(&self) -> u32 {
        self.links.len() as u32
    }

    pub fn connections_in(&self, zone: u16) -> u32 {
        let zone = self.zones.get(usize::from(zone));
        zone.map_or(0, |zone| zone.connections)
    }

    pub fn allocate(&mut self, zone: u16) -> u32 {
        let zone = usize::from(zone);
        if self.zones.len() <= zone {
            self.zones.resize(zone + 1, Zone::default());
        }
        self.zones[zone].connections += 1;
        self.connections += 1;
        match self.vacant.newest {
            NONE => {
                self.links.push(Link::default());
                self.zone_links.push(Link::default());
                self.slots() - 1
            }
            slot => {
                self.vacant.remove(&mut self.links, slot);
                slot
            }
        }
    }

    /// The slot must not be evictable.
    pub fn release(&mut self, slot: u32, zone: u16) {
        self.zones[usize::from(zone)].connections -= 1;
        self.connections -= 1;
        self.vacant.push(&mut self.links, slot);
    }

    /// Records a change to `is_evictable`.
    pub fn set_evictable(&mut self, slot: u32, zone: u16, is_evictable: bool) {
        let of_zone = &mut self.zones[usize::from(zone)].evictable;
        if is_evictable {
            self.evictable.push(&mut self.links, slot);
            of_zone.push(&mut self.zone_links, slot);
            self.evictable_connections += 1;
        } else {
            self.evictable.remove(&mut self.links, slot);
            of_zone.remove(&mut self.zone_links, slot);
            self.evictable_connections -= 1;
        }
    }

    /// The oldest evictable connection of a zone, or of the table.
    pub fn victim(&self, zone: Option<u16>) -> Option<u32> {
        let list = match zone {
            Some(zone) => self.zones.get(usize::from(zone))?.evictable,
            None => self.evictable,
        };
        (list.oldest != NONE).then_some(list.oldest)
    }
}
