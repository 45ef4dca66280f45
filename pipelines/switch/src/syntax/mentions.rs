//! Works out the ports that some flows are meant for, when nobody has said.

use std::collections::BTreeSet;

use super::values;
use crate::{OfPort, Ports};

/// No switch has more, and a flood to them all stays within what one packet may do.
const MOST_PORTS: u16 = 256;
/// Ports that have only a name are numbered from here, clear of any number that flows compute.
const FIRST_INVENTED: u16 = 0xfc00;

const BEFORE_A_PORT: [&str; 11] = [
    "watch_port=",
    "watch_port:",
    "in_port=",
    "in_port:",
    "out_port=",
    "output:",
    "output=",
    "output(",
    "resubmit:",
    "resubmit(",
    "set_field:",
];

/// The words of `text` that stand where a port does, and numbers that stand alone as actions.
fn mentions(text: &str) -> impl Iterator<Item = &str> {
    let uncommented = text.lines().filter_map(|line| line.split('#').next());
    let words = uncommented.flat_map(|line| line.split([',', ' ', '\t', ')']));
    let mut is_table = false;
    words.filter_map(move |word| {
        if std::mem::replace(&mut is_table, word.contains("resubmit(")) {
            return None;
        }
        let after = |key: &&str| Some(word.rsplit_once(key)?.1);
        let named = match BEFORE_A_PORT.iter().find_map(after) {
            Some(rest) if word.contains("set_field:") => rest.strip_suffix("->in_port"),
            rest => rest,
        };
        let bare = ["actions=", "bucket=", "actions("].iter().find_map(after);
        named.or(Some(bare.unwrap_or(word))
            .filter(|it| it.parse::<u16>().is_ok() || it.starts_with('"')))
    })
}

impl Ports {
    /// Ports enough for these flows or matches, and at least two: every number up to their highest,
    /// or the very numbers where those are large, and then one port for each name.
    pub fn mentioned_in(texts: &[&str]) -> Self {
        let (mut numbers, mut names) = (BTreeSet::new(), Vec::new());
        for word in texts.iter().flat_map(|text| mentions(text)) {
            let name = word.trim_matches('"');
            match values::port(word, &Self::default()) {
                Ok(port) if port <= OfPort::MAX => drop(numbers.insert(port.0)),
                Ok(_) => {}
                Err(_) if names.contains(&name) => {}
                Err(_) if word.contains(['[', '=', '*']) || values::field(word).is_ok() => {}
                Err(_) if name.is_empty() || names.len() == MOST_PORTS.into() => {}
                Err(_) => names.push(name),
            }
        }
        let large = numbers.split_off(&(MOST_PORTS + 1));
        let lacking = 2usize.saturating_sub(names.len() + large.len()) as u16;
        let small = 1..=numbers
            .last()
            .map_or(lacking, |&highest| highest.max(lacking));
        let mut ports = Self::default();
        for number in small.chain(large.into_iter().take(MOST_PORTS.into())) {
            ports.add(&format!("p{number}"), Some(OfPort(number))).ok();
        }
        for name in names {
            let free = (FIRST_INVENTED..)
                .map(OfPort)
                .find(|&it| ports.id(it).is_none());
            // It may be the name that a numbered port has by default.
            ports.add(name, free).ok();
        }
        ports
    }
}
