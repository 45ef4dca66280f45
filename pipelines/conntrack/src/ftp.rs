//! The lines by which FTP announces a data connection (RFC 959, RFC 2428), and what rewriting
//! them does to TCP's sequence numbers.

use std::net::{IpAddr, Ipv4Addr};
use std::ops::Range;

/// How an announcement is spelt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Form {
    /// `h1,h2,h3,h4,p1,p2`, in `PORT` and in the answer to `PASV`.
    Commas,
    /// `|family|address|port|` in `EPRT`, and `|||port|` in the answer to `EPSV`.
    Delimited(char),
}

/// Where one end says that it listens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Announcement {
    /// Its bytes in the segment's data.
    pub place: Range<usize>,
    pub address: Option<IpAddr>,
    pub port: u16,
    form: Form,
}

impl Announcement {
    /// The first one on a whole line of `data`, which begins a line if `begins_line`.
    pub fn find(data: &[u8], is_from_server: bool, begins_line: bool) -> Option<Self> {
        let mut end = 0;
        data.split_inclusive(|&byte| byte == b'\n')
            .find_map(|line| {
                let start = end;
                end += line.len();
                let is_whole = (start > 0 || begins_line) && line.ends_with(b"\n");
                let mut found = Self::of_line(line, is_from_server).filter(|_| is_whole)?;
                found.place = start + found.place.start..start + found.place.end;
                (found.port != 0).then_some(found)
            })
    }

    fn of_line(line: &[u8], is_from_server: bool) -> Option<Self> {
        let after = |word: &[u8]| {
            let begins = line.get(..word.len())?.eq_ignore_ascii_case(word);
            begins.then_some(word.len())
        };
        let next =
            |from: usize, is: fn(&u8) -> bool| Some(from + line[from..].iter().position(is)?);
        if !is_from_server {
            return match after(b"PORT ") {
                Some(at) => Self::commas(line, at),
                None => Self::delimited(line, after(b"EPRT ")?),
            };
        }
        match after(b"227 ") {
            // RFC 1123, 4.1.2.6: the text around the numbers is not fixed.
            Some(at) => Self::commas(line, next(at, u8::is_ascii_digit)?),
            None => Self::delimited(line, next(after(b"229 ")?, |&byte| byte == b'(')? + 1),
        }
    }

    fn commas(line: &[u8], start: usize) -> Option<Self> {
        let is_part = |byte: &&u8| byte.is_ascii_digit() || **byte == b',';
        let place = start..start + line[start..].iter().take_while(is_part).count();
        let mut numbers = str::from_utf8(&line[place.clone()]).ok()?.split(',');
        let mut bytes = [0; 6];
        for byte in &mut bytes {
            *byte = numbers.next()?.parse().ok()?;
        }
        let [a, b, c, d, high, low] = bytes;
        numbers.next().is_none().then(|| Self {
            place,
            address: Some(Ipv4Addr::new(a, b, c, d).into()),
            port: u16::from_be_bytes([high, low]),
            form: Form::Commas,
        })
    }

    fn delimited(line: &[u8], start: usize) -> Option<Self> {
        let delimiter = *line.get(start).filter(|byte| byte.is_ascii_punctuation())?;
        let mut parts = line[start + 1..].splitn(4, |&byte| byte == delimiter);
        let mut part = || str::from_utf8(parts.next()?).ok();
        let (family, address, port) = (part()?, part()?, part()?);
        let end = line.len() - parts.next()?.len();
        let address = match family {
            "" if address.is_empty() => None,
            "1" => Some(IpAddr::V4(address.parse().ok()?)),
            "2" => Some(IpAddr::V6(address.parse().ok()?)),
            _ => return None,
        };
        Some(Self {
            place: start..end,
            address,
            port: port.parse().ok()?,
            form: Form::Delimited(delimiter.into()),
        })
    }

    /// The same announcement, of another address and port.
    pub fn spell(&self, address: IpAddr, port: u16) -> String {
        match (self.form, self.address) {
            (Form::Commas, _) => {
                let address = address.to_string().replace('.', ",");
                format!("{address},{},{}", port >> 8, port & 0xff)
            }
            (Form::Delimited(d), None) => format!("{d}{d}{d}{port}{d}"),
            (Form::Delimited(d), Some(_)) => {
                let family = 1 + u8::from(address.is_ipv6());
                format!("{d}{family}{d}{address}{d}{port}{d}")
            }
        }
    }
}

fn is_after(a: u32, b: u32) -> bool {
    a.wrapping_sub(b) as i32 > 0
}

/// The sequence numbers at which one end's last two lines began, or zero before it has sent any.
///
/// Without them, a peer could have the other end echo text that only seems to begin a line,
/// because a segment does.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LineStarts(pub u64);

impl LineStarts {
    pub fn has(self, seq: u32) -> bool {
        self.0 == 0 || [self.0 as u32, (self.0 >> 32) as u32].contains(&seq)
    }

    /// After a segment of `data`, which is not empty.
    pub fn after(self, seq: u32, data: &[u8]) -> Self {
        let known = if self.0 == 0 {
            u64::from(seq) << 32 | u64::from(seq)
        } else {
            self.0
        };
        let end = seq.wrapping_add(data.len() as u32);
        match data.ends_with(b"\n") && is_after(end, known as u32) {
            true => Self(known << 32 | u64::from(end)),
            false => Self(known),
        }
    }
}

/// How far rewriting has moved one end's sequence numbers. NAT hides only one end's address, so
/// only that end's lines change.
///
/// It holds where the last rewritten segment began, how much that grew, and the total.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Skew(pub u64);

impl Skew {
    const TOTAL_BITS: u32 = 24;

    fn position(self) -> u32 {
        self.0 as u32
    }

    fn total(self) -> i32 {
        (self.0 as i64 >> (64 - Self::TOTAL_BITS)) as i32
    }

    fn before(self) -> i32 {
        self.total() - i32::from((self.0 >> 32) as i8)
    }

    /// What the other end is told for the sender's `seq`.
    pub fn forward(self, seq: u32) -> u32 {
        let is_later = is_after(seq, self.position());
        seq.wrapping_add_signed(if is_later {
            self.total()
        } else {
            self.before()
        })
    }

    /// What the sender is told for the other end's `ack`.
    pub fn back(self, ack: u32) -> u32 {
        let earlier = ack.wrapping_add_signed(-self.before());
        match is_after(earlier, self.position()) {
            true => ack.wrapping_add_signed(-self.total()),
            false => earlier,
        }
    }

    /// After the segment at `seq` has grown. None if the total no longer fits.
    pub fn grown(self, seq: u32, growth: isize) -> Option<Self> {
        let is_retransmission = self.0 != 0 && !is_after(seq, self.position());
        if growth == 0 || is_retransmission {
            return Some(self);
        }
        let growth = i8::try_from(growth).ok()?;
        let total = self.total() + i32::from(growth);
        (total.abs() < 1 << (Self::TOTAL_BITS - 1)).then(|| {
            let total = (total as u64) << (64 - Self::TOTAL_BITS);
            Self(total | u64::from(growth as u8) << 32 | u64::from(seq))
        })
    }
}
