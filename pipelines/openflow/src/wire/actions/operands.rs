//! The wire forms of `controller`, `multipath`, `bundle` and `sample`.

use bytes::BufMut;
use weir_switch::{
    Action, Bundle, BundleAlgorithm, ControllerOptions, Field, HashFields, MeterId, Multipath,
    MultipathAlgorithm, OfPort, PacketInReason, Sample, SampleDirection,
};

use super::read::Place;
use super::slices::{put_header, put_packed_slice, read_header, read_packed_slice};
use super::write::Writer;
use super::*;
use crate::wire::{Decoded, ErrorCode, Reader, padded_u16, put_property, put_u16s, put_u32s};

/// The properties of `controller`.
const MAX_LEN: u16 = 0;
const ID: u16 = 1;
const REASON: u16 = 2;
const USERDATA: u16 = 3;
const PAUSE: u16 = 4;
const METER_ID: u16 = 5;

/// The entry of a list that is in order of number.
fn numbered<T: Copy>(names: &[(&str, T)], number: u16) -> Decoded<T> {
    let entry = names.get(usize::from(number));
    Ok(entry.ok_or(ErrorCode::ActionArgument)?.1)
}

fn reason(number: u8) -> Decoded<PacketInReason> {
    use PacketInReason::*;
    let reasons = [NoMatch, Action, InvalidTtl, ActionSet, Group, PacketOut];
    (reasons.get(usize::from(number)).copied()).ok_or(ErrorCode::ActionArgument)
}

pub fn read_controller(item: &mut Reader, place: Place) -> Decoded<Action> {
    let mut options = ControllerOptions::default();
    if place.kind == CONTROLLER {
        (options.max_len, options.id) = (item.u16()?, item.u16()?);
        options.reason = reason(item.u8()?)?;
    } else {
        let mut list = Reader::new(item.skip(6)?.take_rest(), ErrorCode::PropertyLength);
        while let Some((kind, property)) = list.property()? {
            match kind {
                MAX_LEN => options.max_len = property.only_u16()?,
                ID => options.id = property.only_u16()?,
                REASON => options.reason = reason(property.only(1)? as u8)?,
                USERDATA => options.userdata = property.rest.to_vec(),
                PAUSE => options.pause = true,
                METER_ID => {
                    let id = MeterId(property.only(4)? as u32);
                    options.meter = (id.0 != 0).then_some(id);
                }
                _ => return Err(ErrorCode::PropertyType),
            }
        }
    }
    Ok(options.into())
}

pub fn read_multipath(item: &mut Reader, _: Place) -> Decoded<Action> {
    Ok(Action::Multipath(Multipath {
        fields: numbered(&HashFields::NAMES, item.u16()?)?,
        basis: item.u16()?,
        algorithm: numbered(&MultipathAlgorithm::NAMES, item.skip(2)?.u16()?)?,
        max_link: item.u16()?,
        arg: item.u32()?,
        to: read_packed_slice(item.skip(2)?)?,
    }))
}

pub fn read_bundle(item: &mut Reader, place: Place) -> Decoded<Action> {
    let algorithm = numbered(&BundleAlgorithm::NAMES, item.u16()?)?;
    let (fields, basis) = (numbered(&HashFields::NAMES, item.u16()?)?, item.u16()?);
    if read_header(item)? != Field::InPort {
        return Err(ErrorCode::ActionArgument);
    }
    let (count, mut to) = (item.u16()?, Reader::new(item.take(10)?, item.bad_length));
    let to = (place.kind == BUNDLE_LOAD).then(|| read_packed_slice(&mut to));
    Ok(Action::Bundle(Box::new(Bundle {
        fields,
        basis,
        algorithm,
        to: to.transpose()?,
        members: Decoded::from_iter((0..count).map(|_| item.u16().map(OfPort)))?,
    })))
}

pub fn read_sample(item: &mut Reader, place: Place) -> Decoded<Action> {
    let mut sample = Sample {
        probability: item.u16()?,
        collector_set: item.u32()?,
        obs_domain: item.u32()?,
        obs_point: item.u32()?,
        ..Sample::default()
    };
    if place.kind != SAMPLE {
        sample.port = Some(OfPort(item.u16()?)).filter(|&port| port != OfPort::ANY);
    }
    if place.kind == SAMPLE_IN_DIRECTION {
        sample.direction = match item.u8()? {
            0 => None,
            1 => Some(SampleDirection::Ingress),
            2 => Some(SampleDirection::Egress),
            _ => return Err(ErrorCode::ActionArgument),
        };
    }
    Ok(Action::Sample(sample))
}

impl Writer<'_> {
    pub fn controller(&mut self, reason: PacketInReason, max_len: u16, id: u16) {
        self.put(CONTROLLER, |out| {
            put_u16s(out, [max_len, id, (reason as u16) << 8]);
        });
    }

    pub fn controller_with(&mut self, options: &ControllerOptions) {
        if options.userdata.is_empty() && !options.pause && options.meter.is_none() {
            return self.controller(options.reason, options.max_len, options.id);
        }
        let (usual, meter) = (ControllerOptions::default(), options.meter.map(|id| id.0));
        #[rustfmt::skip]
        let properties: [(u16, bool, &[u8]); 6] = [
            (MAX_LEN, options.max_len != usual.max_len, &padded_u16(options.max_len)),
            (ID, options.id != usual.id, &padded_u16(options.id)),
            (REASON, options.reason != usual.reason, &[options.reason as u8]),
            (USERDATA, !options.userdata.is_empty(), &options.userdata),
            (PAUSE, options.pause, &[]),
            (METER_ID, meter.is_some(), &meter.unwrap_or(0).to_be_bytes()),
        ];
        self.put(CONTROLLER_WITH, |out| {
            out.put_bytes(0, 6);
            for (kind, _, bytes) in properties.into_iter().filter(|property| property.1) {
                put_property(out, kind, bytes);
            }
        });
    }

    pub fn multipath(&mut self, it: &Multipath) {
        self.attempt(MULTIPATH, |out| {
            put_u16s(out, [it.fields as u16, it.basis, 0]);
            put_u16s(out, [it.algorithm as u16, it.max_link]);
            out.put_u32(it.arg);
            out.put_u16(0);
            put_packed_slice(out, it.to)
        });
    }

    pub fn bundle(&mut self, it: &Bundle) {
        self.attempt(it.to.map_or(BUNDLE, |_| BUNDLE_LOAD), |out| {
            put_u16s(out, [it.algorithm as u16, it.fields as u16, it.basis]);
            put_header(out, Field::InPort)?;
            out.put_u16(it.members.len() as u16);
            match it.to {
                Some(to) => put_packed_slice(out, to)?,
                None => out.put_bytes(0, 6),
            }
            out.put_u32(0);
            it.members.iter().for_each(|port| out.put_u16(port.0));
            Some(())
        });
    }

    pub fn sample(&mut self, it: &Sample) {
        let kind = match (it.port, it.direction) {
            (None, None) => SAMPLE,
            (_, None) => SAMPLE_AT_PORT,
            _ => SAMPLE_IN_DIRECTION,
        };
        self.put(kind, |out| {
            out.put_u16(it.probability);
            put_u32s(out, [it.collector_set, it.obs_domain, it.obs_point]);
            if kind != SAMPLE {
                out.put_u16(it.port.unwrap_or(OfPort::ANY).0);
                out.put_u8(it.direction.map_or(0, |direction| direction as u8));
            }
        });
    }
}
