//! Writes actions. One that the version cannot express is left out, as Open vSwitch does.

use bytes::BufMut;
use weir_switch::{Action, Field, OfPort, PacketInReason, Pattern, Slice, VLAN_PRESENT};

use super::slices::{has_short_header, packed, put_header, put_packed_slice, width};
use super::*;
use crate::wire::Version::{self, *};
use crate::wire::{ALL_TABLES, NICIRA, ONF, port_to_wire, put_item, put_u16s};

/// `pattern` is that of their flow, which decides what the `mod_*` actions become.
pub fn put_actions(out: &mut Vec<u8>, actions: &[Action], pattern: &Pattern, version: Version) {
    let is_tagged = pattern.get(Field::VlanTci).0 & VLAN_PRESENT != 0;
    let mut writer = Writer {
        out,
        version,
        pattern,
        is_tagged,
    };
    writer.list(actions);
}

pub(super) struct Writer<'a> {
    out: &'a mut Vec<u8>,
    pub version: Version,
    pub pattern: &'a Pattern,
    /// Whether every packet has a VLAN tag by now.
    pub is_tagged: bool,
}

impl Writer<'_> {
    /// Writes one action, unless `fill` finds that it names a field that has no code.
    pub fn attempt(&mut self, kind: Kind, fill: impl FnOnce(&mut Vec<u8>) -> Option<()>) {
        let (number, vendor) = match kind {
            Old(number) | New(number) | Newest(number) => (number, None),
            Nicira(subtype) => (VENDOR, Some((NICIRA, subtype))),
            Onf(subtype) => (VENDOR, Some((ONF, subtype))),
        };
        let (start, mut outcome) = (self.out.len(), None);
        put_item(self.out, number, |out| {
            if let Some((vendor, subtype)) = vendor {
                out.put_u32(vendor);
                out.put_u16(subtype);
            }
            outcome = fill(out);
        });
        if outcome.is_none() {
            self.out.truncate(start);
        }
    }

    pub fn put(&mut self, kind: Kind, fill: impl FnOnce(&mut Vec<u8>)) {
        self.attempt(kind, |out| {
            fill(out);
            Some(())
        });
    }

    /// An action that ends with a list of others.
    pub fn nest(
        &mut self,
        kind: Kind,
        head: impl FnOnce(&mut Vec<u8>) -> Option<()>,
        actions: &[Action],
    ) {
        let (version, pattern, is_tagged) = (self.version, self.pattern, self.is_tagged);
        self.attempt(kind, |out| {
            head(out)?;
            let mut inner = Writer {
                out,
                version,
                pattern,
                is_tagged,
            };
            inner.list(actions);
            Some(())
        });
    }

    /// An action whose only operand is a number of so many bytes, or that has none.
    pub fn number(&mut self, kind: Kind, value: impl Into<u64>, bytes: usize) {
        self.put(kind, |out| {
            out.put_bytes(0, alignment(kind, bytes));
            out.put_uint(value.into(), bytes);
        });
    }

    fn bare(&mut self, kind: Kind) {
        self.put(kind, |_| {});
    }

    fn either(&self, [new, old]: [Kind; 2]) -> Kind {
        if self.version == V10 { old } else { new }
    }

    fn list(&mut self, actions: &[Action]) {
        for (place, action) in actions.iter().enumerate() {
            self.action(action, actions.get(place + 1));
        }
    }

    fn action(&mut self, action: &Action, next: Option<&Action>) {
        use Action::*;
        let is_old = self.version == V10;
        let max_len = match next {
            Some(&MaxLen(max_len)) => Some(max_len),
            _ => None,
        };
        match *action {
            Output(port) => self.output(port, max_len.unwrap_or(USUAL_MAX_LEN)),
            OutputTo(from) => self.output_to(from, max_len.unwrap_or(USUAL_FIELD_MAX_LEN)),
            OutputTruncated { port, max_len } => self.put(OUTPUT_TRUNCATED, |out| {
                out.put_u16(port.0);
                out.put_u32(max_len);
            }),
            Controller {
                reason: PacketInReason::Action,
                max_len,
            } => self.output(OfPort::CONTROLLER, max_len),
            Controller { reason, max_len } => self.controller(reason, max_len, 0),
            ControllerWith(ref options) => self.controller_with(options),
            Enqueue { port, queue } => self.enqueue(port, queue),
            SetQueue(queue) => self.number(self.either(SET_QUEUE), queue, 4),
            PopQueue => self.bare(POP_QUEUE),
            Group(id) => self.number(self.either(GROUP), id.0, 4),
            Resubmit { port, table: None } => self.number(RESUBMIT, port.0, 2),
            Resubmit { port, table } => self.resubmit(RESUBMIT_TABLE, port, table),
            ResubmitCt { port, table } => self.resubmit(RESUBMIT_CT, port, table),
            SetField { field, value, mask } => self.set_field(field, value, mask),
            Load { to, value } => self.load(to, value),
            Move { from, to } => self.copy(from, to),
            Modify { field, value } => self.modify(field, value),
            SetTunnel(id) if is_old => self.number(SET_TUNNEL, id, 4),
            SetTunnel64(id) if is_old => self.put(SET_TUNNEL_64, |out| put_u64s(out, &[id])),
            SetTunnel(id) => self.set_whole(Field::TunId, id.into()),
            SetTunnel64(id) => self.set_whole(Field::TunId, id.into()),
            DeleteField(field) => self.attempt(DELETE_FIELD, |out| {
                put_header(out, field).map(|()| out.put_u32(0))
            }),
            Push(slice) => self.stack(PUSH, slice),
            Pop(slice) => self.stack(POP, slice),
            PushVlan(tag_type) => self.push_vlan(tag_type),
            PopVlan => {
                self.is_tagged = false;
                self.bare(self.either([POP_VLAN, OLD_STRIP_VLAN]));
            }
            PushMpls(eth_type) => self.number(self.either(PUSH_MPLS), eth_type, 2),
            PopMpls(eth_type) => self.number(self.either(POP_MPLS), eth_type, 2),
            DecMplsTtl => self.bare(self.either(DEC_MPLS_TTL)),
            Encap(ref header) => self.encap(header),
            Decap(inner) => self.decap(inner),
            DecNshTtl => self.bare(DEC_NSH_TTL),
            DecTtl => self.bare(self.either(DEC_TTL)),
            DecTtlFor(ref ids) => self.put(DEC_TTL_FOR, |out| {
                put_u16s(out, [ids.len() as u16, 0, 0]);
                ids.iter().for_each(|&id| out.put_u16(id));
            }),
            Note(ref bytes) => self.put(NOTE, |out| out.put_slice(bytes)),
            Exit => self.bare(EXIT),
            Clone(ref actions) => self.clone_of(actions),
            Conjunction(it) => self.put(CONJUNCTION, |out| {
                out.put_slice(&[it.clause, it.clauses]);
                out.put_u32(it.id);
            }),
            FinTimeout { idle, hard } => self.put(FIN_TIMEOUT, |out| put_u16s(out, [idle, hard])),
            CheckPktLarger { len, to } => self.attempt(CHECK_PKT_LARGER, |out| {
                put_u16s(out, [len, to.offset().into()]);
                put_header(out, to.field())
            }),
            Meter(id) if self.version == V15 => self.number(METER, id.0, 4),
            Ct(ref ct) => self.ct(ct),
            Nat(ref nat) => self.nat(nat),
            CtClear => self.bare(CT_CLEAR),
            Learn(ref learn) => self.learn(learn),
            Multipath(ref multipath) => self.multipath(multipath),
            Bundle(ref bundle) => self.bundle(bundle),
            Sample(ref sample) => self.sample(sample),
            // Only OpenFlow 1.0 has instructions among its actions. Nothing may follow the first.
            WriteMetadata { value, mask } if next.is_none() => {
                self.put(WRITE_METADATA, |out| put_u64s(out, &[value, mask]));
            }
            WriteMetadata { value, mask } => {
                self.set_field(Field::Metadata, (value & mask).into(), mask.into());
            }
            GotoTable(table) => self.resubmit(RESUBMIT_TABLE, OfPort::IN_PORT, Some(table)),
            ClearActions | WriteActions(_) | Meter(_) => {}
            MaxLen(_) | WatchPort(_) | WatchGroup(_) | BucketId(_) | Importance(_) => {}
        }
    }

    fn output(&mut self, port: OfPort, max_len: u16) {
        match self.version {
            V10 => self.put(OLD_OUTPUT, |out| put_u16s(out, [port.0, max_len])),
            _ => self.put(OUTPUT, |out| {
                out.put_u32(port_to_wire(port));
                out.put_u16(max_len);
            }),
        }
    }

    fn output_to(&mut self, from: Slice, max_len: u16) {
        match has_short_header(from.field()) {
            true => self.attempt(OUTPUT_FIELD, |out| {
                put_packed_slice(out, from).map(|()| out.put_u16(max_len))
            }),
            false => self.attempt(OUTPUT_ANY_FIELD, |out| {
                put_u16s(out, [packed(from), max_len]);
                put_header(out, from.field())
            }),
        }
    }

    fn enqueue(&mut self, port: OfPort, queue: u32) {
        if self.version == V10 {
            return self.put(OLD_ENQUEUE, |out| {
                put_u16s(out, [port.0, 0, 0, 0]);
                out.put_u32(queue);
            });
        }
        self.number(self.either(SET_QUEUE), queue, 4);
        self.output(port, u16::MAX);
        self.bare(POP_QUEUE);
    }

    fn resubmit(&mut self, kind: Kind, port: OfPort, table: Option<u8>) {
        self.put(kind, |out| {
            out.put_u16(port.0);
            out.put_u8(table.unwrap_or(ALL_TABLES));
        });
    }

    fn clone_of(&mut self, actions: &[Action]) {
        let head = |out: &mut Vec<u8>| {
            out.put_bytes(0, 6);
            Some(())
        };
        self.nest(CLONE, head, actions);
    }

    pub fn push_vlan(&mut self, tag_type: u16) {
        self.is_tagged = true;
        if self.version != V10 {
            self.number(PUSH_VLAN, tag_type, 2);
        }
    }

    fn stack(&mut self, kind: Kind, slice: Slice) {
        self.attempt(kind, |out| {
            out.put_u16(slice.offset().into());
            put_header(out, slice.field()).map(|()| out.put_u16(width(slice)))
        });
    }
}

/// After the subtype of one of Nicira's actions.
fn put_u64s(out: &mut Vec<u8>, numbers: &[u64]) {
    out.put_bytes(0, 6);
    numbers.iter().for_each(|&number| out.put_u64(number));
}
