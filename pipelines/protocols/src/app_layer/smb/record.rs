//! The `smb` record. It lies whole in a transaction's first half, where the response adds to it.

use weir_stream::Direction::{self, ToServer};

use super::SmbType;
use super::fields::Fields;
use super::header::{FileId, Header, Version};
use super::names::{DISPOSITIONS, SMB1_COMMANDS, SMB2_COMMANDS};
use crate::Transaction;
use crate::app_layer::dcerpc::BIG_ENDIAN_STUB;
use crate::json::{Object, Value};
use crate::names::{name_of, name_or_number};
use crate::parser::Sink;
use crate::record::as_recorded;
use crate::transaction::TransactionId;

/// The bit of the first half's `detail` that keeps the record for alerts alone.
const UNLOGGED: u64 = BIG_ENDIAN_STUB << 1;
/// The most that any record has.
const MAX_FIELDS: usize = 16;
/// The most that a record lists.
pub(super) const MAX_DIALECTS: usize = 64;
pub(super) const UNKNOWN_NAME: &[u8] = b"<unknown>";
const IS_DIRECTORY: usize = 0x0001;
const DELETE_ON_CLOSE: usize = 0x1000;
const TIMES: [&str; 4] = ["created", "accessed", "modified", "changed"];
const TICKS_PER_SECOND: u64 = 10_000_000;
const SECONDS_FROM_1601_TO_1970: u64 = 11_644_473_600;

pub(super) fn in_log(transaction: &Transaction) -> Vec<Object> {
    match transaction.half(ToServer).detail & UNLOGGED {
        0 => Vec::from_iter(as_recorded(transaction)),
        _ => Vec::new(),
    }
}

/// Writes the fields that every record has.
pub(super) fn begin(
    transaction: &mut Transaction,
    header: &Header,
    dialect: Option<&Value>,
    kind: SmbType,
    logged: Option<&[SmbType]>,
) {
    let commands = match header.version {
        Version::Smb1 => SMB1_COMMANDS,
        Version::Smb2 => SMB2_COMMANDS,
    };
    let mut record = Object::with_capacity(MAX_FIELDS).with("id", transaction.id() + 1);
    record.put("dialect", dialect.map_or("unknown".into(), Value::clone));
    record.put("command", name_or_number(commands, header.command));
    // A negotiation comes before either id has a meaning.
    let (session, tree) = match kind {
        SmbType::Negotiate => (0, 0),
        _ => (header.session, header.tree),
    };
    record.put("session_id", session);
    record.put("tree_id", tree);
    let half = &mut transaction.halves_mut()[ToServer.index()];
    *half.record() = record;
    if logged.is_some_and(|types| !types.contains(&kind)) {
        half.detail |= UNLOGGED;
    }
}

/// The record, if one is being written.
pub(super) fn of(transaction: &mut Transaction) -> Option<&mut Object> {
    let half = &mut transaction.halves_mut()[ToServer.index()];
    half.recorded()?;
    Some(half.record())
}

/// Has `write` add to the record of a transaction, if that is open and has one.
pub(super) fn describe(id: TransactionId, sink: &mut Sink<'_>, write: impl FnOnce(&mut Object)) {
    for direction in Direction::BOTH {
        if let Some(transaction) = sink.transactions.get(id, direction) {
            return of(transaction).map_or((), write);
        }
    }
}

/// Suricata reads each group as a little-endian number, and the last as two.
pub(super) fn guid(bytes: [u8; 16]) -> String {
    let number = u128::from_le_bytes(bytes);
    let [second, third, fourth, fifth] = [32, 48, 64, 80].map(|bit| (number >> bit) as u16);
    let (first, last) = (number as u32, (number >> 96) as u32);
    format!("{first:08x}-{second:04x}-{third:04x}-{fourth:04x}-{fifth:04x}{last:08x}")
}

pub(super) fn fuid(version: Version, file: Option<FileId>) -> Value {
    match (version, file) {
        (_, None) => "".into(),
        (Version::Smb1, Some(file)) => format!("{file:04x}").into(),
        (Version::Smb2, Some(file)) => guid(file.to_le_bytes()).into(),
    }
}

/// Suricata leaves out the first backslash in SMB 1.
pub(super) fn share(version: Version, path: &[u8]) -> &[u8] {
    match (version, path) {
        (Version::Smb1, [b'\\', rest @ ..]) => rest,
        _ => path,
    }
}

fn access(deletes: bool) -> &'static str {
    match deletes {
        true => "delete on close",
        false => "normal",
    }
}

pub(super) fn create(record: &mut Object, name: &[u8], disposition: usize, options: usize) {
    match name {
        [] => record.put("filename", "<share_root>"),
        _ if options & IS_DIRECTORY != 0 => record.put("directory", name),
        _ => record.put("filename", name),
    }
    let disposition = name_of(DISPOSITIONS, disposition as u64);
    record.put("disposition", disposition.unwrap_or("UNKNOWN"));
    record.put("access", access(options & DELETE_ON_CLOSE != 0));
    for name in TIMES.into_iter().chain(["size"]) {
        record.put(name, 0_u8);
    }
    record.put("fuid", "");
}

/// What the response to a create says of the file, whose four times follow each other.
pub(super) fn created(record: &mut Object, fields: Fields<'_>, times_at: usize, size_at: usize) {
    for (name, at) in TIMES.into_iter().zip((times_at..).step_by(8)) {
        let seconds = fields.u64(at).unwrap_or(0) / TICKS_PER_SECOND;
        record.set(name, seconds.saturating_sub(SECONDS_FROM_1601_TO_1970));
    }
    record.set("size", fields.u64(size_at).unwrap_or(0));
}

pub(super) fn rename(record: &mut Object, from: &[u8], to: &[u8], fuid: Value) {
    let names = Object::with_capacity(2).with("from", from).with("to", to);
    record.put("rename", names);
    record.put("fuid", fuid);
}

/// A change to whether a file is deleted when it is closed.
pub(super) fn dispose(record: &mut Object, name: &[u8], deletes: bool, fuid: Value) {
    record.put("filename", name);
    record.put("access", access(deletes));
    record.put("fuid", fuid);
}
