//! What configures a run beside its [`Settings`](super::Settings).

use weir_packet::Decoder;

/// Start from [`Options::new`], so that a later release can add fields.
#[non_exhaustive]
pub struct Options {
    /// Which tunnels inspection opens, and what tells its connections apart.
    pub decoder: Decoder,
    /// The connection tracker's limits and time-outs.
    pub conntrack: weir_conntrack::Config,
    /// How often its table is saved in case of a crash, if at all.
    pub conntrack_checkpoint: Option<std::time::Duration>,
    /// The mirrors of the flags' bridge, and the settings of its `normal`.
    pub bridging: crate::Bridging,
    /// What the flows see of IP fragments, whatever their file says.
    pub fragments: Option<weir_switch::FragmentMode>,
    /// How the bridge of the flags treats its OpenFlow peers.
    pub openflow: crate::openflow::Policy,
    /// The database that has further bridges and their ports.
    pub ovsdb: Option<crate::ovsdb::Settings>,
    /// The final `pkt_mark` that exempts a packet from inspection, if any does.
    pub bypass_mark: Option<u32>,
}

impl Options {
    /// The defaults, with this decoder.
    pub fn new(decoder: Decoder) -> Self {
        Self {
            decoder,
            conntrack: Default::default(),
            conntrack_checkpoint: None,
            bridging: Default::default(),
            fragments: None,
            openflow: Default::default(),
            ovsdb: None,
            bypass_mark: Some(weir_switch::Ports::DEFAULT_BYPASS_MARK),
        }
    }
}
