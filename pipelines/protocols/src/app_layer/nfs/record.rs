//! The `nfs` and `rpc` objects. Both are kept in the record of the request, which the reply adds to.

use weir_stream::Direction::{ToClient, ToServer};

use super::arguments::{Action, Arguments, GETATTR};
use super::names::{FLAVORS, STATUSES, procedures};
use super::rpc::{AUTH_NONE, CallHeader, Outcome};
use crate::json::{Object, Value};
use crate::names::name_or_number;
use crate::parser::Sink;
use crate::{Buffer, Log, Transaction};

/// A `fileinfo` record has these objects too.
pub(super) fn is_recorded(sink: &Sink<'_>) -> bool {
    sink.is_recorded(Log::Nfs) || sink.is_recorded(Log::Files)
}

fn part(transaction: &Transaction, name: &str) -> Option<Object> {
    let mut fields = transaction.half(ToServer).recorded()?.fields();
    match fields.find(|field| field.0 == name)?.1 {
        Value::Object(object) => Some(object.clone()),
        _ => None,
    }
}

fn part_mut<'t>(transaction: &'t mut Transaction, name: &str) -> Option<&'t mut Object> {
    transaction.halves_mut()[ToServer.index()]
        .record()
        .inner(name)
}

pub(super) fn nfs(transaction: &Transaction) -> Option<Object> {
    part(transaction, "nfs")
}

pub(super) fn add_rpc(transaction: &Transaction, event: &mut Object) {
    event.put_some("rpc", part(transaction, "rpc"));
}

/// Clients ask for attributes all the time, so that is not logged.
pub(super) fn logged(transaction: &Transaction) -> Vec<Object> {
    match transaction.half(ToServer).integer(Buffer::NfsProcedure) == Some(GETATTR.into()) {
        true => Vec::new(),
        false => Vec::from_iter(nfs(transaction)),
    }
}

fn handle_hash(handle: &[u8]) -> String {
    let mut crc = flate2::Crc::new();
    crc.update(handle);
    format!("{:08x}", crc.sum())
}

pub(super) fn describe_call(
    transaction: &mut Transaction,
    header: &CallHeader,
    arguments: &Arguments<'_>,
    name: &[u8],
) {
    let is_write = matches!(arguments.action, Action::Write { .. });
    let is_transfer = is_write || matches!(arguments.action, Action::Read { .. });
    // Suricata's format gives the writing of a file no flavor, whatever its calls have.
    let flavor = if is_write { AUTH_NONE } else { header.flavor };
    let mut rpc = Object::with_capacity(4).with("xid", header.xid);
    rpc.put("auth_type", name_or_number(FLAVORS, flavor));
    if let Some(user) = &header.user {
        let creds = Object::with_capacity(3).with("machine_name", &user.machine_name[..]);
        rpc.put("creds", creds.with("uid", user.uid).with("gid", user.gid));
    }
    let mut nfs = Object::with_capacity(9).with("version", header.version);
    nfs.put(
        "procedure",
        name_or_number(procedures(header.version), header.procedure),
    );
    nfs.put("filename", name);
    // That of a lookup comes with its reply.
    if arguments.action != Action::Lookup && !arguments.target.handle.is_empty() {
        nfs.put("hhash", handle_hash(&arguments.target.handle));
    }
    nfs.put("id", transaction.id() + 1);
    nfs.put("file_tx", is_transfer);
    nfs.put("type", "request");
    if let Some(new_name) = arguments.new_name {
        nfs.put(
            "rename",
            Object::default().with("from", name).with("to", new_name),
        );
    }
    *transaction.update(ToServer).record() =
        Object::with_capacity(2).with("rpc", rpc).with("nfs", nfs);
}

/// Of the many replies to a transfer, the first that is a failure stands.
pub(super) fn describe_reply(transaction: &mut Transaction, outcome: Outcome) {
    let has_failed = &mut transaction.update(ToClient).detail;
    if *has_failed != 0 {
        return;
    }
    *has_failed = (outcome != Outcome::OK).into();
    if let Some(rpc) = part_mut(transaction, "rpc") {
        rpc.set(
            "status",
            if outcome == Outcome::Denied {
                "DENIED"
            } else {
                "ACCEPTED"
            },
        );
    }
    if let Some(nfs) = part_mut(transaction, "nfs") {
        nfs.set("type", "response");
        if let Outcome::Status(status) = outcome {
            nfs.set("status", name_or_number(STATUSES, status));
        }
    }
}

pub(super) fn describe_handle(transaction: &mut Transaction, handle: &[u8]) {
    if let Some(nfs) = part_mut(transaction, "nfs") {
        nfs.set("hhash", handle_hash(handle));
    }
}

/// Adds the `read` or `write` object, if the transaction is recorded.
pub(super) fn describe_transfer(
    transaction: &mut Transaction,
    name: &'static str,
    describe: impl FnOnce() -> Object,
) {
    if let Some(nfs) = part_mut(transaction, "nfs") {
        nfs.set(name, describe());
    }
}
