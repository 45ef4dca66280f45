//! The match of a datapath flow.

use weir_text::{Diagnostic, Line};

use super::{ETHERNET, Header, METADATA, PROTOCOLS, TUNNEL, enclosed, items, masked};
use crate::field::{NO_ETHERNET, VLAN_PRESENT};
use crate::syntax::error::{Parsed, SyntaxError};
use crate::syntax::items::{Item, Items};
use crate::syntax::values;
use crate::tunnel::OPTION_FIELDS;
use crate::{Bridges, Field, Pattern, PortId, TlvMap, VlanSet};

/// All of a match but its recirculation id and its input port.
pub(crate) fn write_key(pattern: &Pattern, options: &TlvMap) -> String {
    let bits = (&pattern.value(), &pattern.mask());
    let fields = |header: &Header| items(header, bits, |field| pattern.has(field));
    let present = |header: &Header| {
        enclosed(header.0, &fields(header)).filter(|_| pattern.has(header.1[0].1))
    };
    let mut tunnel = fields(&TUNNEL);
    tunnel.extend(enclosed("geneve", &geneve_options(pattern, options)));

    let mut parts = Vec::from_iter(enclosed(TUNNEL.0, &tunnel));
    parts.extend(METADATA.iter().filter_map(present));
    let packet_type = pattern.get(Field::PacketType).0;
    let (space, id) = (u8::from(packet_type & NO_ETHERNET != 0), packet_type as u16);
    parts.push(match id {
        0 => format!("packet_type(ns={space},id=0)"),
        _ => format!("packet_type(ns={space},id={id:#x})"),
    });
    parts.extend(present(&ETHERNET));

    let mut inner = vec![format!("eth_type({:#06x})", pattern.get(Field::EthType).0)];
    inner.extend(PROTOCOLS.iter().filter_map(present));
    match pattern.get(Field::VlanTci) {
        (tci, mask) if tci != 0 => parts.push(format!(
            "eth_type(0x8100),{},encap({})",
            vlan(tci, mask),
            inner.join(",")
        )),
        _ => parts.extend(inner),
    }
    parts.join(",")
}

fn vlan(tci: u128, mask: u128) -> String {
    let id = u128::from(VlanSet::MAX_ID);
    let parts = [
        ("vid", tci & id, mask & id, id),
        ("pcp", tci >> 13, mask >> 13, 7),
    ];
    let shown =
        (parts.into_iter().filter(|it| it.2 != 0)).map(|(key, value, mask, all)| {
            match mask == all {
                true => format!("{key}={value}"),
                false => format!("{key}={value}/{mask:#x}"),
            }
        });
    format!("vlan({})", Vec::from_iter(shown).join(","))
}

fn geneve_options(pattern: &Pattern, options: &TlvMap) -> Vec<String> {
    Vec::from_iter(options.iter().filter_map(|it| {
        let field = OPTION_FIELDS[usize::from(it.index)];
        let (value, mask) = Some(pattern.get(field)).filter(|bits| bits.1 != 0)?;
        let (class, kind, len, value) = (it.class, it.kind, it.len, masked(field, value, mask));
        Some(format!(
            "{{class={class:#x},type={kind:#x},len={len},{value}}}"
        ))
    }))
}

/// The port of a datapath flow, and the rest of its match as a flow file would have it. Masks are left
/// out, so that is one of the packets that it matches.
pub(crate) fn read_key(line: &Line, bridges: &Bridges) -> Result<(PortId, String), Diagnostic> {
    let mut reader = KeyReader {
        bridges,
        port: None,
        fields: Vec::new(),
    };
    let port = reader.read(line.text).and_then(|()| {
        (reader.port).ok_or_else(|| SyntaxError::new(line.text, "this needs an `in_port(...)`"))
    });
    Ok((
        port.map_err(|error| error.in_line(line))?,
        reader.fields.join(","),
    ))
}

struct KeyReader<'b> {
    bridges: &'b Bridges,
    port: Option<PortId>,
    fields: Vec<String>,
}

fn unmasked(value: &str) -> &str {
    value.split_once('/').map_or(value, |it| it.0)
}

impl KeyReader<'_> {
    fn read<'a>(&mut self, text: &'a str) -> Parsed<'a, ()> {
        for item in Items(text) {
            let item = item?;
            let value = unmasked(item.value);
            match item.key {
                "recirc_id" if values::number::<u32>(value, u32::MAX)? != 0 => {
                    let cause =
                        "a trace starts at `recirc_id(0)`, and goes on through every recirculation";
                    return Err(SyntaxError::new(item.text, cause));
                }
                "recirc_id" | "packet_type" | "ufid" => {}
                "in_port" => self.port = Some(self.port_named(value)?),
                "eth_type" if matches!(value, "0x8100" | "0x88a8") => {}
                "eth_type" => self.set(Field::EthType, value),
                "vlan" => self.read_vlan(item)?,
                "encap" => self.read(item.value)?,
                _ => self.read_header(item)?,
            }
        }
        Ok(())
    }

    fn port_named<'a>(&self, name: &'a str) -> Parsed<'a, PortId> {
        let numbered = || name.parse().ok().map(PortId);
        let port =
            (self.bridges.find(name).or_else(numbered)).filter(|&it| self.bridges.contains(it));
        port.ok_or_else(|| SyntaxError::new(name, "the datapath has no such port"))
    }

    fn set(&mut self, field: Field, value: &str) {
        if field != Field::CtState || value != "0" {
            self.fields.push(format!("{}={value}", field.name()));
        }
    }

    fn read_vlan<'a>(&mut self, vlan: Item<'a>) -> Parsed<'a, ()> {
        let mut tci = VLAN_PRESENT;
        for item in Items(vlan.value) {
            let item = item?;
            tci |= match item.key {
                "vid" => values::number::<u128>(unmasked(item.value), VlanSet::MAX_ID)?,
                "pcp" => values::number::<u128>(unmasked(item.value), 7u8)? << 13,
                _ => return Err(item.unknown("vid pcp")),
            };
        }
        self.set(Field::VlanTci, &format!("{tci:#x}"));
        Ok(())
    }

    fn read_header<'a>(&mut self, header: Item<'a>) -> Parsed<'a, ()> {
        let known = || {
            [&TUNNEL, &ETHERNET]
                .into_iter()
                .chain(METADATA)
                .chain(PROTOCOLS)
        };
        let Some((_, fields)) = known().find(|it| it.0 == header.key) else {
            return Err(SyntaxError::unknown(
                header.key,
                "header",
                known().map(|it| it.0),
            ));
        };
        if let [("", field)] = **fields {
            self.set(field, unmasked(header.value));
            return Ok(());
        }
        for item in Items(header.value) {
            let item = item?;
            match (fields.iter().find(|it| it.0 == item.key), item.key) {
                (Some(&(_, field)), _) => self.set(field, unmasked(item.value)),
                (None, "geneve") => self.read_geneve(item.value)?,
                // No flow can tell these.
                (None, "flags" | "tp_src" | "tp_dst") if header.key == TUNNEL.0 => {}
                (None, _) => {
                    return Err(SyntaxError::unknown(
                        item.key,
                        "field",
                        fields.iter().map(|it| it.0),
                    ));
                }
            }
        }
        Ok(())
    }

    /// The port may not be known yet, so an option has the field that any bridge gives it.
    fn read_geneve<'a>(&mut self, options: &'a str) -> Parsed<'a, ()> {
        let options = options
            .split('}')
            .map(|it| it.trim_start_matches([',', '{']));
        for option in options.filter(|it| !it.is_empty()) {
            let values = Vec::from_iter(
                option
                    .split(',')
                    .map(|it| it.split_once('=').map_or(it, |it| it.1)),
            );
            let [class, kind, _, value] = values[..] else {
                return Err(SyntaxError::expected(option, "class=C,type=T,len=L,VALUE"));
            };
            let (class, kind) = (
                values::number(class, u16::MAX)?,
                values::number(kind, u8::MAX)?,
            );
            let mapping = (self.bridges.iter()).find_map(|it| it.tlv_map().find(class, kind));
            let mapping = mapping
                .ok_or_else(|| SyntaxError::new(option, "no field is mapped to this option"))?;
            self.set(OPTION_FIELDS[usize::from(mapping.index)], unmasked(value));
        }
        Ok(())
    }
}
