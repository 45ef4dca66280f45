//! The options that any kind of port takes, anywhere among its own: its number, its VLANs, its link and its guest.

use weir_switch::{GuestSettings, OfPort, PriorityTags, VlanMode, VlanSet};

const KEYS: [&str; 14] = [
    "ofport",
    "tag",
    "trunks",
    "vlan_mode",
    "cvlans",
    "qinq_ethtype",
    "priority_tags",
    "protected",
    "persist",
    "exclusive",
    "mtu",
    "iface_id",
    "tenant",
    "inspect",
];
/// IPv4's least.
const MIN_MTU: u16 = 68;

pub struct Shared {
    pub ofport: Option<OfPort>,
    pub vlans: VlanMode,
    pub priority_tags: PriorityTags,
    pub is_protected: bool,
    pub persists: bool,
    pub is_exclusive: bool,
    pub mtu: Option<u16>,
    pub guest: GuestSettings,
}

/// Gives what is left of `text` without them, too.
pub fn take(text: &str) -> Result<(String, Shared), String> {
    let (mut rest, mut values) = (Vec::new(), KEYS.map(|_| None::<String>));
    let mut words = text.split(',').peekable();
    rest.extend(words.next());
    while let Some(word) = words.next() {
        let (key, value) = word.split_once('=').unwrap_or_default();
        let Some(place) = KEYS.iter().position(|known| *known == key) else {
            rest.push(word);
            continue;
        };
        let mut value = value.to_owned();
        let is_vlan = |word: &&str| word.chars().all(|c| c.is_ascii_digit() || c == '-');
        while let Some(vlan) =
            words.next_if(|word| matches!(key, "trunks" | "cvlans") && is_vlan(word))
        {
            value = format!("{value},{vlan}");
        }
        if values[place].replace(value).is_some() {
            return Err(format!("{key}= is given twice"));
        }
    }
    let [
        ofport,
        tag,
        trunks,
        mode,
        cvlans,
        tag_type,
        priority_tags,
        protected,
        persist,
        exclusive,
        size,
        guest @ ..,
    ] = values.each_ref().map(Option::as_deref);
    let (tag, trunks) = (tag.map(vlan).transpose()?, trunks.map(vlans).transpose()?);
    let shared = Shared {
        ofport: ofport.map(number).transpose()?,
        vlans: match (mode, tag) {
            (Some("dot1q-tunnel"), Some(tag)) if trunks.is_none() => VlanMode::Dot1qTunnel {
                tag,
                tag_type: VlanMode::service_tag_type(tag_type)
                    .ok_or("qinq_ethtype is 802.1ad or 802.1q")?,
                cvlans: cvlans.map(vlans).transpose()?,
            },
            _ if cvlans.or(tag_type).is_some() => {
                return Err(
                    "cvlans and qinq_ethtype need vlan_mode=dot1q-tunnel and tag=VLAN".to_owned(),
                );
            }
            _ => vlan_mode(mode, tag, trunks)?,
        },
        priority_tags: PriorityTags::named(priority_tags.unwrap_or("never"))
            .ok_or("priority_tags is never, if-nonzero or always")?,
        is_protected: protected.map_or(Ok(false), |value| boolean("protected", value))?,
        persists: persist.map_or(Ok(false), |value| boolean("persist", value))?,
        is_exclusive: exclusive.map_or(Ok(false), |value| boolean("exclusive", value))?,
        mtu: size.map(mtu).transpose()?,
        guest: super::guest::settings(guest)?,
    };
    Ok((rest.join(","), shared))
}

fn number(text: &str) -> Result<OfPort, String> {
    match text.parse().map(OfPort) {
        _ if text.eq_ignore_ascii_case("LOCAL") => Ok(OfPort::LOCAL),
        Ok(number) if number.is_assignable() => Ok(number),
        _ => Err(format!(
            "ofport is a number from 1 to {}, or LOCAL",
            OfPort::MAX
        )),
    }
}

fn mtu(text: &str) -> Result<u16, String> {
    (text.parse().ok().filter(|&mtu| mtu >= MIN_MTU))
        .ok_or_else(|| format!("mtu is a number from {MIN_MTU} to {}", u16::MAX))
}

pub fn vlan(text: &str) -> Result<u16, String> {
    (text.parse().ok().filter(|&id| id <= VlanSet::MAX_ID))
        .ok_or_else(|| format!("a VLAN is a number from 0 to {}", VlanSet::MAX_ID))
}

pub fn vlans(list: &str) -> Result<VlanSet, String> {
    let range = |text: &str| {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        (Some(vlan(first)?..=vlan(last)?).filter(|range| !range.is_empty()))
            .ok_or_else(|| "a range of VLANs starts with the lowest, as in 100-199".to_owned())
    };
    let ranges = list.split(',').map(range).collect::<Result<Vec<_>, _>>()?;
    Ok(ranges.into_iter().flatten().collect())
}

fn vlan_mode(
    mode: Option<&str>,
    tag: Option<u16>,
    trunks: Option<VlanSet>,
) -> Result<VlanMode, String> {
    let error = match (mode, tag) {
        (None | Some("trunk"), None) => return Ok(VlanMode::Trunk(trunks)),
        (None | Some("access"), Some(tag)) if trunks.is_none() => return Ok(VlanMode::Access(tag)),
        (Some(mode @ ("native-tagged" | "native-untagged")), Some(tag)) => {
            let is_tagged = mode == "native-tagged";
            return Ok(VlanMode::Native {
                tag,
                is_tagged,
                trunks,
            });
        }
        (None | Some("access" | "trunk" | "dot1q-tunnel"), Some(_)) => {
            "a trunk with tag= needs vlan_mode=native-tagged or vlan_mode=native-untagged"
        }
        (Some("access" | "native-tagged" | "native-untagged" | "dot1q-tunnel"), None) => {
            "this vlan_mode needs tag=VLAN"
        }
        _ => "vlan_mode is access, trunk, native-tagged, native-untagged or dot1q-tunnel",
    };
    Err(error.to_owned())
}

/// The keys and values of a kind's own options, of which none may come twice.
pub fn pairs<'a>(words: impl Iterator<Item = &'a str>) -> Result<Vec<(&'a str, &'a str)>, String> {
    let mut pairs = Vec::<(&str, &str)>::new();
    for (key, value) in words.map(|word| word.split_once('=').unwrap_or((word, ""))) {
        if pairs.iter().any(|known| known.0 == key) {
            return Err(format!("{key}= is given twice"));
        }
        pairs.push((key, value));
    }
    Ok(pairs)
}

pub fn boolean(key: &str, value: &str) -> Result<bool, String> {
    value.parse().map_err(|_| format!("{key} is true or false"))
}
