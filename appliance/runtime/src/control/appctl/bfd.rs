//! The commands for BFD.

use anyhow::{Result, bail};

use super::arguments::Arguments;
use crate::control::{Control, bfd};

pub fn show(control: &Control, arguments: &mut Arguments) -> Result<String> {
    bfd::show::text(control, arguments.word())
}

pub fn set_forwarding(control: &Control, arguments: &mut Arguments) -> Result<String> {
    let (port, wish) = match (arguments.word(), arguments.word()) {
        (wish, None) => (None, wish),
        both => both,
    };
    let is_forwarding = match wish {
        Some("true") => Some(true),
        Some("false") => Some(false),
        Some("normal") => None,
        _ => bail!("give normal, false or true"),
    };
    arguments.finish()?;
    control.bfd.force(port, is_forwarding)?;
    Ok("OK".to_owned())
}
