//! The commands that every daemon of Open vSwitch has: its version, its log and its end.

use anyhow::{Result, bail};
use parking_lot::Mutex;
use tracing::level_filters::LevelFilter;
use weir_text::Printable;

use super::arguments::Arguments;
use crate::control::{Control, signals};
use crate::{log, stop};

/// The release of Open vSwitch that weir is compared with. Scripts take the last word of the line for it.
const OPEN_VSWITCH: &str = "3.1.0";

const DESTINATIONS: [&str; 3] = ["console", "syslog", "file"];
const LEVELS: [(&str, LevelFilter); 6] = [
    ("OFF", LevelFilter::OFF),
    ("ERR", LevelFilter::ERROR),
    ("EMER", LevelFilter::ERROR),
    ("WARN", LevelFilter::WARN),
    ("INFO", LevelFilter::INFO),
    ("DBG", LevelFilter::DEBUG),
];

/// What each destination has been set to. weir has one log, which takes what any of them would.
static CHOSEN: Mutex<Option<[LevelFilter; 3]>> = Mutex::new(None);

pub fn version(_: &Control, _: &mut Arguments) -> Result<String> {
    let weir = env!("CARGO_PKG_VERSION");
    Ok(format!(
        "ovs-vswitchd (weir {weir}, in the place of Open vSwitch) {OPEN_VSWITCH}\n"
    ))
}

pub fn exit(_: &Control, arguments: &mut Arguments) -> Result<String> {
    let cleans_up = arguments.flag(&["--cleanup"]);
    arguments.finish()?;
    tracing::info!("ovs-appctl has told weir to exit");
    if cleans_up {
        stop::request_cleanup();
    }
    signals::begin_to_stop();
    Ok(String::new())
}

/// The log is standard error, and weir reopens its other files unasked once they have been rotated.
pub fn reopen_log(_: &Control, _: &mut Arguments) -> Result<String> {
    Ok(String::new())
}

pub fn log_levels(_: &Control, _: &mut Arguments) -> Result<String> {
    let name = |level| (LEVELS.iter().find(|it| it.1 == level)).map_or("DBG", |it| it.0);
    let [console, syslog, file] = CHOSEN.lock().unwrap_or([log::level(); 3]).map(name);
    Ok(format!(
        "{:17}console    syslog    file\n{:17}-------    ------    ------\n\
         weir{console:>18}{syslog:>11}{file:>11}\n",
        "", ""
    ))
}

pub fn set_log_levels(_: &Control, arguments: &mut Arguments) -> Result<String> {
    let mut chosen = CHOSEN.lock();
    let mut levels = chosen.unwrap_or([log::level(); 3]);
    while let Some(spec) = arguments.word() {
        let (mut destinations, mut level) = (0..DESTINATIONS.len(), LevelFilter::DEBUG);
        for word in spec.split([':', ',', ' ']).filter(|word| !word.is_empty()) {
            let is = |name: &str| word.eq_ignore_ascii_case(name);
            if let Some(place) = DESTINATIONS.into_iter().position(is) {
                destinations = place..place + 1;
            } else if let Some(named) = LEVELS.iter().find(|it| is(it.0)) {
                level = named.1;
            } else if !is("any") && !is("weir") {
                let word = Printable(word);
                bail!("no destination or level \"{word}\"; weir's log has no modules or patterns");
            }
        }
        levels[destinations].fill(level);
    }
    *chosen = Some(levels);
    levels
        .into_iter()
        .max()
        .into_iter()
        .for_each(log::set_level);
    Ok(String::new())
}
