//! Where the frames of a message lie. Over TCP, each ends with the fragment that it is marked in.

use weir_stream::Direction::{self, ToClient, ToServer};

use super::xdr::Field::{Opaque, Words};
use super::xdr::{WORD, Xdr};
use crate::FrameType;
use crate::cursor::Cursor;
use crate::frames::Frames;

/// Marks the frames of RPC in `len` bytes. Those start with `read`, and their message after `mark` bytes.
pub(super) fn mark_record(
    direction: Direction,
    read: &[u8],
    mark: usize,
    len: usize,
    frames: &mut Frames<'_>,
) {
    frames.mark(FrameType::RpcPdu, read, ..len);
    if direction == ToClient {
        let header = len.min(mark + 2 * WORD);
        frames.mark(FrameType::RpcHdr, read, ..header);
        frames.mark(FrameType::RpcData, read, header..len);
    }
}

/// Marks the frames of NFS in a message of `len` bytes, whose first `item` has just been read.
pub(super) fn mark_message(
    direction: Direction,
    version: u32,
    item: &[u8],
    len: usize,
    frames: &mut Frames<'_>,
) -> Option<()> {
    let mut rest = Cursor(item);
    let place = |rest: Cursor<'_>| item.len() - rest.0.len();
    if direction == ToServer {
        rest.skip(&[Words(6)])?;
        let start = place(rest);
        rest.skip(&[Words(1), Opaque])?;
        frames.mark(FrameType::RpcCreds, item, start..place(rest));
        rest.skip(&[Words(1), Opaque])?;
    } else {
        rest.skip(&[Words(4), Opaque, Words(1)])?;
    }
    let start = place(rest);
    let after = |words: usize| len.min(start + words * WORD);
    let [pdu, status] = match version {
        4 => [FrameType::Nfs4Pdu, FrameType::Nfs4Status],
        _ => [FrameType::NfsPdu, FrameType::NfsStatus],
    };
    frames.mark(pdu, item, start..len);
    if direction == ToClient {
        frames.mark(status, item, start..after(1));
    }
    if version == 4 {
        frames.mark(FrameType::Nfs4Hdr, item, start..after(2));
        frames.mark(FrameType::Nfs4Ops, item, after(2)..len);
    }
    Some(())
}
