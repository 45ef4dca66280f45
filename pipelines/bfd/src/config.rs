//! A session's settings, which are the keys of the `bfd` column in Open vSwitch's database.

use std::fmt::{self, Display, Formatter};
use std::net::Ipv4Addr;
use std::num::NonZeroU8;
use std::time::Duration;

use weir_packet::header::Mac;

/// A control packet has 32 bits of microseconds for an interval.
const MAX_MILLIS: u32 = u32::MAX / 1000;

/// A session's settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// The shortest interval at which it wants to receive.
    pub min_rx: Duration,
    /// The shortest interval at which it sends, once it is up.
    pub min_tx: Duration,
    /// The far end gives it up after this many intervals of silence.
    pub mult: u8,
    /// Takes the place of a shorter `min_rx` while the port receives nothing else.
    pub decay_min_rx: Duration,
    /// Whether other traffic shows that the port can forward, while the session is down.
    pub forwarding_if_rx: bool,
    /// Whether the far end is told not to forward here, whatever the session's state.
    pub cpath_down: bool,
    /// Whether only packets with a tunnel key of 0 are the session's. See [`checks_key`](Self::checks_key).
    pub check_tnl_key: Option<bool>,
    /// Whether Geneve marks its packets as OAM.
    pub oam: bool,
    /// The source of its frames, if not the port's address.
    pub local_src_mac: Option<[u8; 6]>,
    /// Their destination.
    pub local_dst_mac: [u8; 6],
    /// If given, only frames to this address are the session's.
    pub remote_dst_mac: Option<[u8; 6]>,
    /// The source of its packets. Unless it is the default, only packets to it are the session's.
    pub src_ip: Ipv4Addr,
    /// Their destination.
    pub dst_ip: Ipv4Addr,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            min_rx: Duration::from_secs(1),
            min_tx: Duration::from_millis(100),
            mult: 3,
            decay_min_rx: Duration::ZERO,
            forwarding_if_rx: false,
            cpath_down: false,
            check_tnl_key: None,
            oam: false,
            local_src_mac: None,
            local_dst_mac: [0x00, 0x23, 0x20, 0, 0, 1],
            remote_dst_mac: None,
            src_ip: Self::SRC_IP,
            dst_ip: Self::DST_IP,
        }
    }
}

/// Why a key was not set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConfigError {
    /// There is no such key.
    UnknownKey,
    /// Its value is to be as this says.
    Expected(&'static str),
}

impl Display for ConfigError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnknownKey => f.write_str("is not a setting of BFD"),
            Self::Expected(form) => write!(f, "is {form}"),
        }
    }
}

impl std::error::Error for ConfigError {}

impl Config {
    const SRC_IP: Ipv4Addr = Ipv4Addr::new(169, 254, 1, 1);
    const DST_IP: Ipv4Addr = Ipv4Addr::new(169, 254, 1, 0);

    /// Sets any key of the column but `enable`. After an error it is as it was.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), ConfigError> {
        use ConfigError::Expected;
        let interval = |least, form| {
            let millis = value.parse().ok();
            let millis = millis.filter(|millis| (least..=MAX_MILLIS).contains(millis));
            millis.map_or(Err(Expected(form)), |it| {
                Ok(Duration::from_millis(it.into()))
            })
        };
        let positive = || interval(1, "1 to 4294967 milliseconds");
        let flag = || (value.to_ascii_lowercase().parse()).map_err(|_| Expected("true or false"));
        let mac = || (value.parse().map(|Mac(mac)| mac)).map_err(|_| Expected("a MAC address"));
        let address = || value.parse().map_err(|_| Expected("an IPv4 address"));
        match key {
            "min_rx" => self.min_rx = positive()?,
            "min_tx" => self.min_tx = positive()?,
            "decay_min_rx" => self.decay_min_rx = interval(0, "0 to 4294967 milliseconds")?,
            "mult" => {
                self.mult = (value.parse().map(NonZeroU8::get)).or(Err(Expected("1 to 255")))?
            }
            "forwarding_if_rx" => self.forwarding_if_rx = flag()?,
            "cpath_down" => self.cpath_down = flag()?,
            "check_tnl_key" => self.check_tnl_key = Some(flag()?),
            "oam" => self.oam = flag()?,
            "bfd_local_src_mac" => self.local_src_mac = Some(mac()?),
            "bfd_local_dst_mac" => self.local_dst_mac = mac()?,
            "bfd_remote_dst_mac" => self.remote_dst_mac = Some(mac()?),
            "bfd_src_ip" => self.src_ip = address()?,
            "bfd_dst_ip" => self.dst_ip = address()?,
            _ => return Err(ConfigError::UnknownKey),
        }
        Ok(())
    }

    /// Whether only packets with a key of 0 are the session's, on a tunnel that `takes_any_key` or not.
    ///
    /// The other keys of such a tunnel are guests' networks, so they are ruled out unless the setting
    /// says otherwise.
    pub fn checks_key(&self, takes_any_key: bool) -> bool {
        self.check_tnl_key.unwrap_or(takes_any_key)
    }

    /// The destination that a packet must have to be the session's, if there is one.
    pub fn required_dst_ip(&self) -> Option<Ipv4Addr> {
        (self.src_ip != Self::SRC_IP).then_some(self.src_ip)
    }

    /// The same at the far end, if that is set up to match.
    pub(crate) fn required_dst_ip_of_peer(&self) -> Option<Ipv4Addr> {
        (![Self::SRC_IP, Self::DST_IP].contains(&self.dst_ip)).then_some(self.dst_ip)
    }

    /// Whether its [`Monitor`](crate::Monitor) has to be told of the port's other traffic.
    pub fn watches_traffic(&self) -> bool {
        self.forwarding_if_rx || self.decay_min_rx > self.min_rx
    }
}
