//! Meters, which are the same from OpenFlow 1.3 on.

use bytes::BufMut;
use weir_measure::Timestamp;
use weir_switch::{Band, Change, Meter, MeterEntry, MeterId, MeterUnit, Tables};

use super::flow_stats::put_counters;
use super::{
    ALL_METERS, Decoded, ErrorCode, Reader, put_duration, put_item, put_u16s, put_u32s, with_length,
};

const KBPS: u16 = 1;
const PKTPS: u16 = 2;
const BURST: u16 = 4;
const STATS: u16 = 8;
const DROP: u16 = 1;

fn choice(id: u32) -> Option<MeterId> {
    (id != ALL_METERS).then_some(MeterId(id))
}

pub fn read_choice(body: &mut Reader) -> Decoded<Option<MeterId>> {
    body.padded_u32().map(choice)
}

pub fn read_mod(body: &mut Reader) -> Decoded<Change> {
    let (command, flags, id) = (body.u16()?, body.u16()?, body.u32()?);
    let mut list = Reader::new(body.take_rest(), ErrorCode::BadLength);
    let change = match command {
        0 => Change::AddMeter,
        1 => Change::ModifyMeter,
        2 => return Ok(Change::DeleteMeters(choice(id))),
        _ => return Err(ErrorCode::MeterCommand),
    };
    let unit = match flags & !(BURST | STATS) {
        0 | KBPS => MeterUnit::Kbps,
        PKTPS => MeterUnit::Pktps,
        _ => return Err(ErrorCode::MeterFlags),
    };
    let (has_burst, mut bands) = (flags & BURST != 0, Vec::new());
    while let Some((kind, mut band)) = list.item()? {
        if kind != DROP {
            return Err(ErrorCode::MeterBand);
        }
        bands.push(Band {
            rate: band.u32()?,
            burst_size: band.u32()? * u32::from(has_burst),
        });
    }
    Ok(change(Meter {
        id: MeterId(id),
        unit,
        has_burst,
        has_stats: flags & STATS != 0,
        bands,
    }))
}

pub fn put_meter(out: &mut Vec<u8>, meter: &Meter) {
    let unit = match meter.unit {
        MeterUnit::Kbps => KBPS,
        MeterUnit::Pktps => PKTPS,
    };
    let options = BURST * u16::from(meter.has_burst) + STATS * u16::from(meter.has_stats);
    with_length(out, 0, |out| {
        put_u16s(out, [0, unit | options]);
        out.put_u32(meter.id.0);
        for band in &meter.bands {
            put_item(out, DROP, |out| put_u32s(out, [band.rate, band.burst_size]));
        }
    });
}

/// `users` is the number of flows that use the meter.
pub fn put_traffic(out: &mut Vec<u8>, entry: &MeterEntry, users: u32, now: Timestamp) {
    with_length(out, 4, |out| {
        put_u32s(out, [entry.meter.id.0, 0, 0, users]);
        put_counters(out, &entry.counters);
        put_duration(out, now.since(entry.created));
        (entry.band_counters.iter()).for_each(|counters| put_counters(out, counters));
    });
}

pub fn put_features(out: &mut Vec<u8>) {
    let flags = KBPS | PKTPS | BURST | STATS;
    put_u32s(out, [Tables::MAX_METERS as u32, 1 << DROP, flags.into()]);
    out.put_slice(&[Tables::MAX_BANDS as u8, 0, 0, 0]);
}
