//! The scores that `iprep` asks about: for each category, of hosts and of networks.
//!
//! An address has the score of the longest prefix that holds it, found by one probe for each length
//! of prefix that the category has.

use std::collections::BTreeSet;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::net::IpAddr;

use ahash::AHashMap;
use ipnet::IpNet;
use parking_lot::RwLock;

use crate::csv::fields;

/// The highest score.
pub const MAX_SCORE: u8 = 127;
const CATEGORIES: usize = 60;
/// A few hundred megabytes.
const MAX_ENTRIES: usize = 10_000_000;

/// One of the kinds of reputation that a categories file names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Category(u8);

#[derive(Default)]
struct Scores {
    names: AHashMap<String, Category>,
    networks: AHashMap<(Category, IpNet), u8>,
    /// The lengths of prefix in use, by category and by whether they are of IPv6.
    lengths: AHashMap<(Category, bool), BTreeSet<u8>>,
}

/// Every category and score. An error is a cause, without its place.
#[derive(Default)]
pub struct Reputation(RwLock<Scores>);

fn category(text: &str) -> Result<Category, &'static str> {
    let number = text.trim().parse().ok();
    let number = number.filter(|&it| usize::from(it) < CATEGORIES);
    number
        .map(Category)
        .ok_or("a category is a whole number from 0 to 59")
}

fn network(text: &str) -> Result<IpNet, &'static str> {
    let host = text.parse::<IpAddr>().map(IpNet::from);
    let network = host.or_else(|_| text.parse::<IpNet>());
    Ok(network.or(Err("expected an address or a network"))?.trunc())
}

impl Reputation {
    /// Whether a line starts as those of a categories file do.
    pub fn begins_category(line: &str) -> bool {
        let mut fields = fields(line);
        fields.next().is_some_and(|it| category(it).is_ok()) && fields.next().is_some()
    }

    /// The same for a reputation file.
    pub fn begins_score(line: &str) -> bool {
        let mut fields = fields(line);
        fields.next().is_some_and(|it| network(it).is_ok()) && fields.next().is_some()
    }

    /// Reads a line of a categories file.
    pub fn read_category(&self, line: &str) -> Result<(), &'static str> {
        let mut fields = fields(line);
        let (Some(number), Some(name)) = (fields.next(), fields.next()) else {
            return Err("write NUMBER,NAME,DESCRIPTION");
        };
        let category = category(number)?;
        self.0.write().names.insert(name.to_owned(), category);
        Ok(())
    }

    /// Reads a line of a reputation file.
    pub fn read_score(&self, line: &str) -> Result<(), &'static str> {
        let mut fields = fields(line);
        let [Some(address), Some(number), Some(score), None] = [(); 4].map(|()| fields.next())
        else {
            return Err("write ADDRESS,CATEGORY,SCORE");
        };
        self.set(address, category(number)?, score.parse().unwrap_or(u8::MAX))
    }

    /// The category that has this name.
    pub fn category(&self, name: &str) -> Option<Category> {
        self.0.read().names.get(name).copied()
    }

    /// Gives an address or a network its score.
    pub fn set(&self, address: &str, category: Category, score: u8) -> Result<(), &'static str> {
        let (network, scores) = (network(address)?, &mut *self.0.write());
        if score > MAX_SCORE {
            return Err("a score is a whole number from 0 to 127");
        }
        if scores.networks.len() == MAX_ENTRIES {
            return Err("there can be at most ten million scores");
        }
        let lengths = scores.lengths.entry((category, network.addr().is_ipv6()));
        lengths.or_default().insert(network.prefix_len());
        scores.networks.insert((category, network), score);
        Ok(())
    }

    /// Returns whether the address or network had a score of its own.
    pub fn remove(&self, address: &str, category: Category) -> Result<bool, &'static str> {
        let key = (category, network(address)?);
        Ok(self.0.write().networks.remove(&key).is_some())
    }

    /// The score of `address`, if it or a network that holds it has one.
    pub fn score(&self, address: IpAddr, category: Category) -> Option<u8> {
        let scores = self.0.read();
        let lengths = scores.lengths.get(&(category, address.is_ipv6()))?;
        lengths.iter().rev().find_map(|&length| {
            let network = IpNet::new(address, length).ok()?.trunc();
            scores.networks.get(&(category, network)).copied()
        })
    }
}

/// There is one in force at a time, and a rule is the same rule whatever scores that has.
impl PartialEq for Reputation {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Reputation {}

impl Hash for Reputation {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

impl fmt::Debug for Reputation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Reputation of {} networks", self.0.read().networks.len())
    }
}
