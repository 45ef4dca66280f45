//! The table as one run leaves it to the next.
//!
//! Everything is a little-endian 64-bit word. The header is the magic, the version and the date in
//! seconds. A record for each connection follows, and last the CRC-32C of all before it. A record is:
//!
//! | Words | Hold |
//! |---|---|
//! | 1 | The seconds left, and from bit 32 a byte each for the phase, the NAT, the helper and whether it is related |
//! | 2, or 5 for IPv6 | The original [`Tuple`], as it is packed |
//! | 2 or 5 | The reply tuple |
//! | 3 | The mark and the label |
//! | 3, for TCP | The two ends, which in a checkpoint are marked as stale |
//! | 5, with a master or the FTP helper | The master's tuple, or the helper's words |

use std::io::{self, Write};
use std::sync::atomic::Ordering::Relaxed;

use weir_measure::Timestamp;
use weir_packet::header::ip_proto;

use crate::config::seconds;
use crate::table::{Entry, Progress, Traits};
use crate::tcp::Peers;
use crate::tuple::End;
use crate::{Alg, Conntrack, Phase, Tuple};

const MAGIC: u64 = u64::from_le_bytes(*b"weir-ct\n");
const VERSION: u64 = 1;
const NATS: [Option<End>; 3] = [None, Some(End::Src), Some(End::Dst)];
const ALGS: [Option<Alg>; 3] = [None, Some(Alg::Ftp), Some(Alg::Tftp)];
/// Words that are written at once.
const CHUNK: usize = 8192;

/// Why a saved table cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RestoreError {
    /// It does not begin as one.
    #[error("it is not a saved connection table")]
    Foreign,
    /// A later release wrote it.
    #[error("it is in format {0}, and this release reads format {VERSION}")]
    Version(u64),
    /// Its checksum or a record is wrong.
    #[error("it is damaged or cut short")]
    Damaged,
}

/// What became of the connections in a saved table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Restored {
    /// They go on.
    pub kept: usize,
    /// They timed out between the two runs.
    pub expired: usize,
    /// The limits are lower now.
    pub without_room: usize,
}

impl Conntrack {
    /// Writes every connection, and says how many. `date` is the time of day at `now`.
    pub fn save(&self, out: &mut impl Write, now: Timestamp, date: Timestamp) -> io::Result<usize> {
        self.write_out(out, now, date, |peers| peers)
    }

    /// The same while packets flow, in case of a crash. It holds up no worker.
    pub fn checkpoint(
        &self,
        out: &mut impl Write,
        now: Timestamp,
        date: Timestamp,
    ) -> io::Result<usize> {
        self.write_out(out, now, date, Peers::into_stale)
    }

    fn write_out(
        &self,
        out: &mut impl Write,
        now: Timestamp,
        date: Timestamp,
        as_saved: fn(Peers) -> Peers,
    ) -> io::Result<usize> {
        let (mut words, mut crc, mut count) = (vec![MAGIC, VERSION, date.as_secs()], 0, 0);
        let mut flush = |words: &mut Vec<u64>| {
            let bytes: Vec<_> = words.drain(..).flat_map(u64::to_le_bytes).collect();
            crc = crc32c::crc32c_append(crc, &bytes);
            out.write_all(&bytes)
        };
        for entry in self.entries() {
            count += usize::from(
                self.encode(&entry, seconds(now), as_saved, &mut words)
                    .is_some(),
            );
            if words.len() >= CHUNK {
                flush(&mut words)?;
            }
        }
        flush(&mut words)?;
        out.write_all(&u64::from(crc).to_le_bytes())?;
        Ok(count)
    }

    fn encode(
        &self,
        entry: &Entry,
        now: u32,
        as_saved: fn(Peers) -> Peers,
        words: &mut Vec<u64>,
    ) -> Option<()> {
        let (traits, phase) = (entry.traits, entry.status.phase()?);
        let [a, b, c, d] = entry.status.deadline().checked_sub(now)?.to_le_bytes();
        let nat = NATS.iter().position(|&nat| nat == traits.nat(false))? as u8;
        let alg = ALGS.iter().position(|&alg| alg == traits.alg())? as u8;
        let peers = match entry.original.proto() {
            ip_proto::TCP => Some(as_saved(Peers::unpack(self.peers(entry)?, false)).pack(false)),
            _ => None,
        };
        let related = traits.is_related().into();
        words.push(u64::from_le_bytes([
            a,
            b,
            c,
            d,
            phase as u8,
            nat,
            alg,
            related,
        ]));
        for tuple in [&entry.original, &entry.reply] {
            words.extend([tuple.low, tuple.rest]);
            words.extend(tuple.high.iter().filter(|_| tuple.is_ipv6()));
        }
        words.extend([
            entry.mark.into(),
            entry.label as u64,
            (entry.label >> 64) as u64,
        ]);
        words.extend(peers.iter().flatten());
        if traits.has_helper_words() {
            words.extend(
                self.helper_words(entry)
                    .iter()
                    .map(|word| word.load(Relaxed)),
            );
        }
        Some(())
    }

    /// Adds the connections of a saved table, or none if it cannot be read. `now` is also the time of day.
    pub fn restore(&self, bytes: &[u8], now: Timestamp) -> Result<Restored, RestoreError> {
        let (body, crc) = bytes.split_last_chunk().ok_or(RestoreError::Foreign)?;
        let mut reader = Reader(bytes);
        match reader.words() {
            Some([MAGIC, VERSION]) => {}
            Some([MAGIC, version]) => return Err(RestoreError::Version(version)),
            _ => return Err(RestoreError::Foreign),
        }
        let mut reader = Reader(body);
        let is_intact = u64::from_le_bytes(*crc) == u64::from(crc32c::crc32c(body));
        let [_, _, date] = reader
            .words()
            .filter(|_| is_intact)
            .ok_or(RestoreError::Damaged)?;
        let mut check = reader;
        while !check.0.is_empty() {
            check.record().ok_or(RestoreError::Damaged)?;
        }

        let gap = u32::try_from(now.as_secs().saturating_sub(date)).unwrap_or(u32::MAX);
        let (now, mut writer, mut restored) = (seconds(now), self.write(), Restored::default());
        while let Some((mut entry, progress, left)) = reader.record() {
            let Some(left) = left.checked_sub(gap) else {
                restored.expired += 1;
                continue;
            };
            let is_free = writer.is_free(&entry.original, now) && writer.is_free(&entry.reply, now);
            let (zone, before) = (entry.original.zone(), writer.connections());
            if is_free && writer.make_room(zone, now).is_ok() {
                writer.insert(&mut entry, &progress, now, left);
            }
            // It may have taken the place of one that was restored before it.
            match writer.connections() > before {
                true => restored.kept += 1,
                false => restored.without_room += 1,
            }
        }
        Ok(restored)
    }
}

#[derive(Clone, Copy)]
struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn words<const N: usize>(&mut self) -> Option<[u64; N]> {
        let (words, _) = self.0.split_off(..N * 8)?.as_chunks();
        Some(std::array::from_fn(|at| u64::from_le_bytes(words[at])))
    }

    fn words_if<const N: usize>(&mut self, are_there: bool) -> Option<[u64; N]> {
        if are_there {
            self.words()
        } else {
            Some([0; N])
        }
    }

    fn tuple(&mut self) -> Option<Tuple> {
        let [low, rest] = self.words()?;
        let mut tuple = Tuple {
            low,
            rest,
            high: [0; 3],
        };
        tuple.high = self.words_if(tuple.is_ipv6())?;
        Some(tuple)
    }

    /// A connection, and the seconds that it had left.
    fn record(&mut self) -> Option<(Entry, Progress, u32)> {
        let [first] = self.words()?;
        let [.., phase, nat, alg, related] = first.to_le_bytes().map(usize::from);
        let (nat, alg) = (*NATS.get(nat)?, *ALGS.get(alg)?);
        let traits = Traits::new(nat, alg, related != 0);
        let (original, reply) = (self.tuple()?, self.tuple()?);
        let [mark, label_low, label_high] = self.words()?;
        let is_tcp = original.proto() == ip_proto::TCP;
        let progress = Progress {
            phase: *Phase::ALL.get(phase)?,
            peers: self.words_if(is_tcp)?,
            helper: self.words_if(traits.has_helper_words())?,
        };
        let [low, rest, high @ ..] = progress.helper;
        let entry = Entry {
            original,
            reply,
            traits,
            mark: mark as u32,
            label: u128::from(label_low) | u128::from(label_high) << 64,
            master: Tuple { low, rest, high },
            ..Entry::default()
        };
        let is_sound = reply.with_ports(0, 0).rest == original.reply_rest()
            && is_tcp == (progress.phase <= Phase::TcpClose)
            && alg.is_none_or(|alg| alg.carrier() == original.proto() && related == 0);
        is_sound.then_some((entry, progress, first as u32))
    }
}
