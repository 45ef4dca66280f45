//! `--bypass-mark`, for the commands that read a flow file.

use weir_switch::Ports;

#[derive(Clone, Copy)]
struct Mark(Option<u32>);

#[derive(Clone, Copy, clap::Args)]
#[group(skip)]
pub struct Flags {
    /// The final pkt_mark that exempts a packet from inspection. The action `bypass` sets it
    /// [default: 1, and off with --ovsdb, since OVN uses marks]
    #[arg(long, value_name = "N|off", value_parser = mark, help_heading = "Switching")]
    bypass_mark: Option<Mark>,
}

impl Flags {
    /// Under a control plane there is none unless one is given.
    pub fn mark(self, has_control_plane: bool) -> Option<u32> {
        let default = (!has_control_plane).then_some(Ports::DEFAULT_BYPASS_MARK);
        self.bypass_mark.map_or(default, |Mark(mark)| mark)
    }
}

fn mark(text: &str) -> Result<Mark, &'static str> {
    let number = match text.strip_prefix("0x") {
        _ if text == "off" => return Ok(Mark(None)),
        Some(digits) => u32::from_str_radix(digits, 16),
        None => text.parse(),
    };
    (number.map(|mark| Mark(Some(mark))))
        .map_err(|_| "give a number of 32 bits, such as 1 or 0x100, or `off`")
}
