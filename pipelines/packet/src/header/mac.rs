//! An Ethernet address as text.

use std::fmt::{self, Display, Formatter};
use std::str::FromStr;

/// An Ethernet address, which reads and prints as `02:00:5e:00:00:01`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mac(pub [u8; 6]);

impl Display for Mac {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.map(|byte| format!("{byte:02x}")).join(":"))
    }
}

impl FromStr for Mac {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let byte = |digits: &str| {
            let is_plain = digits.len() <= 2 && !digits.starts_with('+');
            u8::from_str_radix(digits, 16).ok().filter(|_| is_plain)
        };
        let bytes = text.split(':').map(byte).collect::<Option<Vec<_>>>();
        let mac = bytes.and_then(|bytes| bytes.try_into().ok());
        mac.map(Self)
            .ok_or("a MAC address looks like 02:00:5e:00:00:01")
    }
}
