//! Reads and writes `ct` and `nat`.

use std::fmt::{self, Display, Formatter};
use std::net::IpAddr;

use super::error::{Parsed, SyntaxError};
use super::items::{Item, Items};
use super::print::{Options, PortNames};
use super::{actions, values};
use crate::{Action, Alg, Ct, CtZone, Nat, NatRange, PortChoice, Ports};

const ALGS: [(&str, Alg); 2] = [("ftp", Alg::Ftp), ("tftp", Alg::Tftp)];

pub(super) fn ct<'a>(item: Item<'a>, ports: &Ports) -> Parsed<'a, Action> {
    let mut ct = Ct::default();
    for option in Items(item.value) {
        let option = option?;
        match option.key {
            "commit" => ct.commit = option.flag()?,
            "force" => ct.force = option.flag()?,
            "table" => ct.table = Some(values::table(option.required()?)?),
            "zone" if values::is_number(option.value) => {
                ct.zone = CtZone::Number(option.number(u16::MAX)?);
            }
            "zone" => ct.zone = CtZone::Field(values::slice(option.required()?)?),
            "alg" => ct.alg = Some(values::choice(option.required()?, &ALGS)?),
            "nat" => ct.actions.push(nat(option, ports)?),
            "exec" => ct.actions.extend(actions::nested(option.value, ports)?),
            _ => return Err(option.unknown("commit force table zone alg nat exec")),
        }
    }
    Ok(Action::Ct(Box::new(ct)))
}

pub(super) fn nat<'a>(item: Item<'a>, _: &Ports) -> Parsed<'a, Action> {
    let (mut it, mut is_source) = (NatRange::default(), None);
    for option in Items(item.value) {
        let option = option?;
        let refuse = |cause| Err(SyntaxError::new(option.text, cause));
        match option.key {
            "src" | "dst" if is_source.is_some() => {
                return refuse("`nat` takes one `src` or `dst`");
            }
            "src" | "dst" => {
                is_source = Some(option.key == "src");
                range(option.value, &mut it)?;
            }
            "persistent" => it.persistent = option.flag()?,
            "hash" | "random" if it.port_choice != PortChoice::Keep => {
                return refuse("`nat` takes one `hash` or `random`");
            }
            "hash" => it.port_choice = option.bare().and(Ok(PortChoice::Hash))?,
            "random" => it.port_choice = option.bare().and(Ok(PortChoice::Random))?,
            _ => return Err(option.unknown("src dst persistent hash random")),
        }
    }
    Ok(Action::Nat(Box::new(match is_source {
        Some(true) => Nat::Src(it),
        Some(false) => Nat::Dst(it),
        None if it == NatRange::default() => Nat::Bare,
        None => return Err(SyntaxError::new(item.text, "this needs `src` or `dst`")),
    })))
}

/// `ADDRESS[-ADDRESS][:PORT[-PORT]]`. An IPv6 address before a port stands in brackets.
fn range<'a>(text: &'a str, nat: &mut NatRange) -> Parsed<'a, ()> {
    let (addresses, ports) = match text.rsplit_once(':') {
        Some((before, after)) if before.ends_with(']') || !before.contains(':') => {
            (before, Some(after))
        }
        _ => (text, None),
    };
    let ends = |text: &'a str| text.split_once('-').unwrap_or((text, text));
    let address = |text: &'a str| {
        let bare = (text.strip_prefix('[').and_then(|it| it.strip_suffix(']'))).unwrap_or(text);
        (bare.parse::<IpAddr>()).map_err(|_| SyntaxError::expected(text, "an IP address"))
    };
    let port = |text: &'a str| {
        (text.parse::<u16>()).map_err(|_| SyntaxError::expected(text, "a port up to 65535"))
    };
    if !text.is_empty() {
        let (first, last) = ends(addresses);
        nat.addresses = Some((address(first)?, address(last)?));
    }
    if let Some((first, last)) = ports.map(ends) {
        nat.ports = Some((port(first)?, port(last)?));
    }
    // Zero stands for none, and has no other form on the wire.
    nat.addresses
        .take_if(|(first, last)| first == last && first.is_unspecified());
    nat.ports.take_if(|ports| *ports == (0, 0));
    Ok(())
}

pub(super) fn write_ct(f: &mut Formatter<'_>, ct: &Ct, names: PortNames) -> fmt::Result {
    let mut options = Options::open(f, "ct");
    options.flag("commit", ct.commit).flag("force", ct.force);
    options.some("table", ct.table);
    match ct.zone {
        CtZone::Number(zone) => options.unless("zone", zone, 0),
        CtZone::Field(from) => options.some("zone", Some(from)),
    };
    let exec = match &ct.actions[..] {
        [nat @ Action::Nat(_), exec @ ..] => {
            options.item(nat);
            exec
        }
        exec => exec,
    };
    if !exec.is_empty() {
        options.item(names.nested("exec", exec));
    }
    options.some("alg", ct.alg.map(|alg| values::name_of(alg, &ALGS)));
    options.close()
}

pub(super) fn write_nat(f: &mut Formatter<'_>, nat: &Nat) -> fmt::Result {
    let (key, range) = match nat {
        Nat::Bare => return f.write_str("nat"),
        Nat::Src(range) => ("src", range),
        Nat::Dst(range) => ("dst", range),
    };
    let mut options = Options::open(f, "nat");
    options.item(format_args!("{key}{}", Range(range)));
    options.flag("persistent", range.persistent);
    options.flag("hash", range.port_choice == PortChoice::Hash);
    options.flag("random", range.port_choice == PortChoice::Random);
    options.close()
}

struct Range<'a>(&'a NatRange);

impl Display for Range<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Some((first, last)) = self.0.addresses else {
            return Ok(());
        };
        let address = |address: IpAddr| match address.is_ipv6() && self.0.ports.is_some() {
            true => format!("[{address}]"),
            false => address.to_string(),
        };
        write!(f, "={}", address(first))?;
        if first != last {
            write!(f, "-{}", address(last))?;
        }
        match self.0.ports {
            Some((first, last)) if first == last => write!(f, ":{first}"),
            Some((first, last)) => write!(f, ":{first}-{last}"),
            None => Ok(()),
        }
    }
}
