//! The commands of SMB 2 and 3 that matter, by the offsets of MS-SMB2, section 2.2.

use weir_stream::Direction::{ToClient, ToServer};

use super::fields::{Fields, name};
use super::state::{Request, State};
use crate::parser::Sink;

const HEADER_LEN: usize = 64;
const TREE_CONNECT: usize = 3;
const CREATE: usize = 5;
const CLOSE: usize = 6;
const READ: usize = 8;
const WRITE: usize = 9;
const IOCTL: usize = 11;
const PIPE_TRANSCEIVE: usize = 0x0011_c017;
/// More of a pipe's message is left to read.
const STATUS_BUFFER_OVERFLOW: usize = 0x8000_0005;
const STATUS_PENDING: usize = 0x103;
const PIPE_SHARE: u8 = 2;

/// Reads each command of a message.
pub(super) fn read_compound(mut message: &[u8], state: &mut State, sink: &mut Sink<'_>) {
    while let Some(next) = Fields(message).u32(20) {
        let len = if (HEADER_LEN..message.len()).contains(&next) {
            next
        } else {
            message.len()
        };
        read(Fields(&message[..len]), state, sink);
        message = &message[len..];
    }
}

fn read(message: Fields<'_>, state: &mut State, sink: &mut Sink<'_>) -> Option<()> {
    let (status, command, is_reply) =
        (message.u32(8)?, message.u16(12)?, message.u32(16)? & 1 == 1);
    let (id, tree) = (message.u64(24)?, message.u32(36)?);
    let body = Fields(message.0.get(HEADER_LEN..)?);
    let file_at = |at| body.array(at).map(u128::from_le_bytes);
    let name_at = |at| Some(name(message.bytes(body.u16(at)?, body.u16(at + 2)?)?, true));
    if command == IOCTL && body.u32(4)? == PIPE_TRANSCEIVE {
        let (direction, at) = if is_reply {
            (ToClient, 32)
        } else {
            (ToServer, 24)
        };
        let bytes = message.bytes(body.u32(at)?, body.u32(at + 4)?)?;
        state.transfer(tree, (file_at(8)?, 0), direction, bytes, sink);
    } else if !is_reply {
        match command {
            TREE_CONNECT => state.ask(id, Request::ConnectTree(name_at(4)?)),
            CREATE => state.ask(id, Request::Create(name_at(44)?)),
            READ => state.ask(id, Request::Read(file_at(16)?, body.u64(8)?)),
            WRITE => {
                let bytes = message.bytes(body.u16(2)?, body.u32(4)?)?;
                state.transfer(tree, (file_at(16)?, body.u64(8)?), ToServer, bytes, sink);
            }
            CLOSE => state.close(file_at(8)?, sink),
            _ => {}
        }
    } else if status != STATUS_PENDING {
        let failed = !matches!(status, 0 | STATUS_BUFFER_OVERFLOW);
        match state.answer(id, failed, sink)? {
            Request::ConnectTree(path) => {
                state.connect_tree(tree, &path, *body.0.get(2)? == PIPE_SHARE, sink)
            }
            Request::Create(name) => state.open(file_at(64)?, Some(name), sink),
            Request::Read(file, offset) => {
                let bytes = message.bytes((*body.0.get(2)?).into(), body.u32(4)?)?;
                state.transfer(tree, (file, offset), ToClient, bytes, sink);
            }
        }
    }
    Some(())
}
