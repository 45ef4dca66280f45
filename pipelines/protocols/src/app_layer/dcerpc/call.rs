//! Joins the fragments of a request and of its response in one transaction.

use weir_stream::Direction::{self, ToServer};

use super::BIG_ENDIAN_STUB;
use super::pdu::{Interface, Pdu, TYPES};
use crate::json::Object;
use crate::names::name_or_number;
use crate::transaction::{Half, TransactionId};
use crate::{AppProto, Buffer, BufferSet, Progress, Transaction};

/// The most calls that wait for more. The oldest make way.
pub(super) const MAX_CALLS: usize = 128;

#[derive(Clone, Copy, Debug)]
pub(super) struct Call {
    pub(super) transaction: TransactionId,
    interface: Option<Interface>,
    pub(super) opnum: Option<u16>,
    /// By direction.
    sizes: [Size; 2],
}

#[derive(Clone, Copy, Debug, Default)]
struct Size {
    fragments: u64,
    bytes: u64,
}

/// A part of a request or of a response.
pub(super) struct Fragment<'p> {
    pub(super) pdu: Pdu<'p>,
    pub(super) stub: &'p [u8],
    /// What a record counts as its stub data.
    pub(super) size: usize,
    pub(super) is_last: bool,
}

impl Call {
    pub(super) fn new(
        transaction: TransactionId,
        interface: Option<Interface>,
        opnum: Option<u16>,
    ) -> Self {
        Self {
            transaction,
            interface,
            opnum,
            sizes: Default::default(),
        }
    }

    /// Adds to the stub data, of which `depth` bytes are inspected if that is set.
    pub(super) fn add(
        &mut self,
        half: &mut Half,
        direction: Direction,
        fragment: &Fragment<'_>,
        wanted: BufferSet,
        depth: Option<u64>,
    ) {
        if half.progress() == Progress::Started {
            if let Some(interface) = self.interface {
                half.build(Buffer::DceInterface, |buffer| interface.write(buffer));
            }
            if let Some(opnum) = self.opnum {
                half.put_number(Buffer::DceOpnum, opnum.into());
            }
            if fragment.pdu.is_big_endian() {
                half.detail |= BIG_ENDIAN_STUB;
            }
            if wanted.contains(Buffer::DceStubData) {
                half.depth = depth.unwrap_or(half.depth);
                half.expect_body(BufferSet::from_iter([Buffer::DceStubData]));
            }
            half.advance(Progress::Described);
        }
        half.append(fragment.stub);
        if fragment.is_last {
            half.complete();
        }
        let size = &mut self.sizes[direction.index()];
        size.fragments += 1;
        size.bytes += fragment.size as u64;
    }

    /// The object `req` or `res`.
    pub(super) fn describe(&self, direction: Direction, opnum: Option<u16>) -> Object {
        let Size { fragments, bytes } = self.sizes[direction.index()];
        let mut object = Object::with_capacity(3);
        object.put_some("opnum", opnum);
        (object.with("frag_cnt", fragments)).with("stub_data_size", bytes)
    }
}

/// The object that describes a call, if one is being written. In a pipe it lies inside SMB's.
pub(super) fn record(transaction: &mut Transaction) -> Option<&mut Object> {
    let is_in_pipe = transaction.protocol() == AppProto::Smb;
    let half = &mut transaction.halves_mut()[ToServer.index()];
    half.recorded()?;
    match is_in_pipe {
        true => half.record().inner("dcerpc"),
        false => Some(half.record()),
    }
}

/// Starts the record of a call whose first PDU was of this type, or was not seen.
pub(super) fn describe_request(record: &mut Object, kind: Option<u8>) {
    let name = kind.map_or("REQUEST_LOST".into(), |kind| name_or_number(TYPES, kind));
    record.put("request", name);
    record.put("response", "UNREPLIED");
}

pub(super) fn describe_response(record: &mut Object, kind: u8) {
    record.set("response", name_or_number(TYPES, kind));
}
