//! An encapsulation message, and the items of its common packet format. Functions give `None` at a fault.

use super::names::{COMMANDS, DEVICE_TYPES, STATUSES, VENDORS};
use super::{Mark, cip};
use crate::cursor::Cursor;
use crate::draft::Draft;
use crate::names::{name_of, name_or_unknown};
use crate::transaction::Half;
use crate::{Buffer, FrameType, Limit};

pub(super) const HEADER: usize = 24;
const MAX_ITEMS: u16 = 32;

const NOP: u16 = 0;
const LIST_SERVICES: u16 = 4;
const LIST_IDENTITY: u16 = 0x63;
const LIST_INTERFACES: u16 = 0x64;
const REGISTER_SESSION: u16 = 0x65;
const UNREGISTER_SESSION: u16 = 0x66;
const SEND_RR_DATA: u16 = 0x6f;
const SEND_UNIT_DATA: u16 = 0x70;

const IDENTITY: u16 = 0xc;
const CONNECTED_DATA: u16 = 0xb1;
const UNCONNECTED_DATA: u16 = 0xb2;
const SERVICE: u16 = 0x100;

pub(super) struct Header {
    command: u16,
    /// That of what follows it.
    pub(super) len: usize,
    status: u32,
    context: u64,
    options: u32,
}

impl Header {
    pub(super) fn new(message: &[u8]) -> Option<Self> {
        let mut rest = Cursor(message);
        let (command, len, _session) = (rest.u16_le()?, rest.u16_le()?.into(), rest.u32_le()?);
        let (status, context, options) = (rest.u32_le()?, rest.integer_le(8)?, rest.u32_le()?);
        Some(Self {
            command,
            len,
            status,
            context,
            options,
        })
    }

    pub(super) fn is_plausible(&self) -> bool {
        name_of(STATUSES, self.status).is_some() && self.options == 0
    }

    pub(super) fn is_answered(&self) -> bool {
        !matches!(self.command, NOP | UNREGISTER_SESSION)
    }

    /// What a reply shares with its command. That of connected data need not echo the sender's context.
    pub(super) fn key(&self) -> u64 {
        let context = if self.command == SEND_UNIT_DATA {
            0
        } else {
            self.context
        };
        context.rotate_left(16) ^ u64::from(self.command)
    }

    pub(super) fn read(
        &self,
        mut data: Cursor<'_>,
        half: &mut Half,
        fields: &mut Draft,
        mark: &mut Mark<'_>,
    ) -> Option<()> {
        half.put_number(Buffer::EnipCommand, self.command.into());
        half.put_number(Buffer::EnipStatus, self.status);
        fields.write(|it| {
            it.put("command", name_or_unknown(COMMANDS, self.command));
            it.put("status", name_or_unknown(STATUSES, self.status));
            it.put_some(
                "options",
                Some(self.options).filter(|&options| options != 0),
            );
        });
        match self.command {
            _ if data.is_empty() => {}
            REGISTER_SESSION => {
                let mut session = fields.inner();
                session.set(
                    "protocol_version",
                    word(&mut data, half, Buffer::EnipVersion)?,
                );
                session.set("options", data.u16_le()?);
                fields.set("register_session", session);
            }
            LIST_SERVICES | LIST_IDENTITY | LIST_INTERFACES => items(data, half, fields, mark)?,
            SEND_RR_DATA | SEND_UNIT_DATA => {
                let _interface_and_timeout = data.take(6)?;
                items(data, half, fields, mark)?;
            }
            _ => {}
        }
        Some(())
    }
}

fn word(data: &mut Cursor<'_>, half: &mut Half, buffer: Buffer) -> Option<u16> {
    data.u16_le()
        .inspect(|&word| half.put_number(buffer, word.into()))
}

fn items(
    mut data: Cursor<'_>,
    half: &mut Half,
    fields: &mut Draft,
    mark: &mut Mark<'_>,
) -> Option<()> {
    let count = data.u16_le()?;
    if count > MAX_ITEMS {
        half.reach(Limit::Parts);
    }
    for _ in 0..count.min(MAX_ITEMS) {
        let start = data.0;
        let (kind, len, mut part) = (data.u16_le()?, data.u16_le()?, fields.inner());
        let mut item = Cursor(data.take(len.into())?);
        mark(FrameType::EnipItem, &start[..start.len() - data.0.len()]);
        let (name, read) = match kind {
            IDENTITY => ("identity", identity(item, half, &mut part)),
            SERVICE => ("list_services", service(item, half, &mut part)),
            CONNECTED_DATA | UNCONNECTED_DATA => {
                let _sequence = item.take(if kind == CONNECTED_DATA { 2 } else { 0 })?;
                ("cip", cip::read(item, 0, half, &mut part, mark))
            }
            _ => continue,
        };
        fields.write(|it| part.set_in(it, name));
        read?;
    }
    Some(())
}

fn service(mut item: Cursor<'_>, half: &mut Half, fields: &mut Draft) -> Option<()> {
    fields.set(
        "protocol_version",
        word(&mut item, half, Buffer::EnipVersion)?,
    );
    fields.set(
        "capabilities",
        word(&mut item, half, Buffer::EnipCapabilities)?,
    );
    let name = item.terminated().unwrap_or(item.0);
    half.put(Buffer::EnipServiceName, name);
    fields.set("service_name", name);
    Some(())
}

fn identity(mut item: Cursor<'_>, half: &mut Half, fields: &mut Draft) -> Option<()> {
    fields.set(
        "protocol_version",
        word(&mut item, half, Buffer::EnipVersion)?,
    );
    let _socket_address = item.take(16)?;
    let vendor = word(&mut item, half, Buffer::EnipVendor)?;
    let device_type = word(&mut item, half, Buffer::EnipDeviceType)?;
    fields.set(
        "product_code",
        word(&mut item, half, Buffer::EnipProductCode)?,
    );
    let revision = item.take(2)?;
    half.put(Buffer::EnipRevision, revision);
    fields.write(|it| {
        it.put("vendor_id", name_or_unknown(VENDORS, vendor));
        it.put("device_type", name_or_unknown(DEVICE_TYPES, device_type));
        it.put("revision", format!("{}.{}", revision[0], revision[1]));
    });
    fields.set("status", word(&mut item, half, Buffer::EnipIdentityStatus)?);
    fields.set(
        "serial",
        item.u32_le()
            .inspect(|&serial| half.put_number(Buffer::EnipSerial, serial))?,
    );
    let name = item.prefixed(1)?.0;
    half.put(Buffer::EnipProductName, name);
    fields.set("product_name", name);
    fields.set(
        "state",
        item.u8()
            .inspect(|&state| half.put(Buffer::EnipState, &[state]))?,
    );
    Some(())
}
