//! Reads and writes meters, and the fragment mode.

use std::fmt::{self, Display, Formatter};

use super::error::{Parsed, SyntaxError};
use super::items::{Item, Items};
use super::statement::Command;
use super::values;
use crate::request::MAX_BANDS;
use crate::{Band, Change, FragmentMode, Meter, MeterId, MeterUnit, TableError};

const FRAGMENT_MODES: [(&str, FragmentMode); 3] = [
    ("normal", FragmentMode::Normal),
    ("drop", FragmentMode::Drop),
    ("nx-match", FragmentMode::NxMatch),
];

pub(super) fn change(command: Command, text: &str) -> Parsed<'_, Change> {
    let (mut id, mut unit, mut has_burst, mut has_stats) = (None, None, false, false);
    let (mut items, mut bands) = (Items(text), Vec::new());
    loop {
        if let Some(tail) = (items.tail_after("bands")).or_else(|| items.tail_after("band")) {
            items = Items(tail);
        }
        let Some(item) = items.next().transpose()? else {
            break;
        };
        match item.key {
            "meter" if item.value == "all" && command == Command::Delete => {}
            "meter" => id = Some(meter_id(item)?),
            "kbps" => unit = item.bare().and(Ok(Some(MeterUnit::Kbps)))?,
            "pktps" => unit = item.bare().and(Ok(Some(MeterUnit::Pktps)))?,
            "burst" => has_burst = item.flag()?,
            "stats" => has_stats = item.flag()?,
            _ => band_option(item, has_burst, &mut bands)?,
        }
    }
    if command == Command::Delete {
        return Ok(Change::DeleteMeters(id));
    }
    let (id, unit) = (id.zip(unit))
        .ok_or_else(|| SyntaxError::new(text, "a meter needs `meter=ID`, and `kbps` or `pktps`"))?;
    let meter = Meter {
        id,
        unit,
        has_burst,
        has_stats,
        bands,
    };
    Ok(match command {
        Command::Modify => Change::ModifyMeter(meter),
        _ => Change::AddMeter(meter),
    })
}

fn meter_id(item: Item<'_>) -> Parsed<'_, MeterId> {
    match item.value {
        "controller" => Ok(MeterId::CONTROLLER),
        "slowpath" => Err(SyntaxError::unsupported(item.value, "meter")),
        _ => item.number(MeterId::MAX.0).map(MeterId),
    }
}

fn band_option<'a>(item: Item<'a>, has_burst: bool, bands: &mut Vec<Band>) -> Parsed<'a, ()> {
    let refuse = |cause: &str| Err(SyntaxError::new(item.text, cause));
    let is_full = bands.len() == MAX_BANDS;
    match (item.key, bands.last_mut()) {
        ("type", _) if is_full => return refuse(&TableError::BandCount.to_string()),
        ("type", _) if item.value == "drop" => bands.push(Band {
            rate: 0,
            burst_size: 0,
        }),
        ("type", _) => return Err(SyntaxError::unsupported(item.required()?, "band type")),
        ("rate" | "burst_size", None) => return refuse("a band starts with `type=drop`"),
        ("burst_size", _) if !has_burst => return refuse("`burst_size` needs the flag `burst`"),
        ("rate", Some(band)) => band.rate = item.number(u32::MAX)?,
        ("burst_size", Some(band)) => band.burst_size = item.number(u32::MAX)?,
        _ => return Err(item.unknown("meter kbps pktps burst stats bands type rate burst_size")),
    }
    Ok(())
}

pub(super) fn fragment_mode(text: &str) -> Parsed<'_, Change> {
    match text {
        "reassemble" => Err(SyntaxError::unsupported(text, "fragment mode")),
        _ => values::choice(text, &FRAGMENT_MODES).map(Change::SetFragmentMode),
    }
}

impl Display for Meter {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let unit = match self.unit {
            MeterUnit::Kbps => "kbps",
            MeterUnit::Pktps => "pktps",
        };
        let burst = if self.has_burst { " burst" } else { "" };
        let stats = if self.has_stats { " stats" } else { "" };
        write!(f, "meter={} {unit}{burst}{stats} bands=", self.id)?;
        for (place, band) in self.bands.iter().enumerate() {
            let gap = if place > 0 { " " } else { "" };
            write!(f, "{gap}type=drop rate={}", band.rate)?;
            if self.has_burst {
                write!(f, " burst_size={}", band.burst_size)?;
            }
        }
        Ok(())
    }
}

impl Display for FragmentMode {
    /// Writes its name. The line of a flow file is `set-frags NAME`.
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(values::name_of(*self, &FRAGMENT_MODES))
    }
}
