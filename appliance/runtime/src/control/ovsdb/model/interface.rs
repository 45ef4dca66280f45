//! An `Interface` row. It becomes the SPEC that `--port` would take, so both are held to the same rules.

use std::sync::Arc;

use weir_bfd::ConfigError;
use weir_ovsdb::{Row, Uuid};
use weir_switch::OfPort;

use super::{Context, guest, mac};
use crate::control::ovsdb::columns;
use crate::ports::{Kind, PortSpec};

#[rustfmt::skip]
pub const TYPES: [&str; 12] = [
    "system", "internal", "tap", "patch", "geneve", "vxlan", "gre",
    "dpdk", "dpdkvhostuser", "dpdkvhostuserclient", "afxdp", "afxdp-nonpmd",
];
/// A tunnel with one of these is not to carry anything in the clear.
const IPSEC_OPTIONS: [&str; 3] = ["psk", "remote_cert", "remote_name"];

#[derive(Clone, Debug, PartialEq)]
pub struct InterfaceConfig {
    pub row: Uuid,
    pub name: String,
    /// Or why there can be no such interface.
    pub spec: Result<PortSpec, String>,
    pub ofport_request: Option<OfPort>,
    /// What the database has, from this switch or the one before it.
    pub ofport: Option<i64>,
    /// Only an internal interface is given one.
    pub mac: Option<[u8; 6]>,
    pub mtu_request: Option<u16>,
}

pub(super) fn read(uuid: Uuid, row: &Row, bridge: &str, context: &mut Context) -> InterfaceConfig {
    let (name, is_local) = (row.text("name"), row.text("name") == bridge);
    let kind = if is_local {
        "internal"
    } else {
        row.text("type")
    };
    let mut mac = mac::read(row.text("mac"), name, context);
    if mac.take_if(|_| is_local || kind != "internal").is_some() {
        context.notices.warn(&format!(
            "{name} does without its mac, which is for internal interfaces; a bridge's own takes other_config:hwaddr"
        ));
    }
    let number = |column| u16::try_from(row.integer(column)?).ok();
    let mtu_request = number("mtu_request");
    if mtu_request.is_none() && row.is_set("mtu_request") {
        (context.notices).warn(&format!(
            "{name} does without its mtu_request, which is above 65535"
        ));
    }
    InterfaceConfig {
        row: uuid,
        name: name.to_owned(),
        spec: spec(kind, row, context).map(|spec| PortSpec {
            name: Some(name.to_owned()),
            bfd: bfd(row, context),
            persists: spec.interface().is_some(),
            // A kernel interface can be given its MTU at any time, and a device only as it opens.
            mtu: mtu_request.filter(|_| kind.starts_with("dpdk")),
            guest: guest::read(row, context).into(),
            ..spec
        }),
        ofport_request: match is_local {
            true => Some(OfPort::LOCAL),
            false => number("ofport_request").map(OfPort),
        },
        ofport: row.integer("ofport"),
        mac,
        mtu_request,
    }
}

fn spec(kind: &str, row: &Row, context: &mut Context) -> Result<PortSpec, String> {
    let name = row.text("name");
    let option = |key| row.value("options", key).filter(|it| !it.is_empty());
    let needed = |key| option(key).ok_or_else(|| format!("type={kind} needs options:{key}"));
    let text = match kind {
        "" | "system" | "afxdp" | "afxdp-nonpmd" if name == "lo" => {
            return Err("a bridge would flood what the host says to itself".to_owned());
        }
        "" | "system" => format!("iface:{},via=packet", word(name)?),
        "afxdp" | "afxdp-nonpmd" => {
            let notice = "weir serves interfaces of type afxdp by AF_PACKET, since it gives up CAP_BPF as it starts";
            context.notices.warn(notice);
            format!("iface:{},via=packet", word(name)?)
        }
        "internal" | "tap" => format!("{kind}:{}", word(name)?),
        "geneve" | "vxlan" | "gre" => {
            needed("remote_ip")?;
            format!("{kind}:{}", tunnel_options(kind, row)?)
        }
        "patch" => return patch(name, needed("peer")?),
        "dpdk" => format!("dpdk:{}", needed("dpdk-devargs")?),
        "dpdkvhostuser" if name.contains(['/', '\\']) => {
            return Err("its name is that of its socket, so it cannot have a slash".to_owned());
        }
        "dpdkvhostuser" => {
            let path = context.switch.vhost_dir.join(name);
            format!("vhost:{}", word(&path.to_string_lossy())?)
        }
        // The path may follow in another transaction, and until then the port has no link.
        "dpdkvhostuserclient" => match option("vhost-server-path") {
            Some(path) => format!("vhost:{},role=client", word(path)?),
            None => "null".to_owned(),
        },
        _ => {
            return Err(format!(
                "weir has no type {kind}; it has {}",
                TYPES.join(", ")
            ));
        }
    };
    text.parse()
}

/// A key with a bad value keeps its default, since the far end may give up a port that has no session.
fn bfd(row: &Row, context: &mut Context) -> Option<Arc<weir_bfd::Config>> {
    row.value("bfd", "enable")
        .filter(|it| it.eq_ignore_ascii_case("true"))?;
    let mut config = weir_bfd::Config::default();
    for (key, value) in row.values("bfd") {
        if let Err(error @ ConfigError::Expected(_)) = config.set(key, value) {
            let name = row.text("name");
            (context.notices).warn(&format!("{name} does without its bfd:{key}, which {error}"));
        }
    }
    Some(Arc::new(config))
}

/// Its peer may have any name, which a SPEC could not spell.
fn patch(name: &str, peer: &str) -> Result<PortSpec, String> {
    if peer == name {
        return Err("a patch port cannot be its own peer".to_owned());
    }
    Ok(PortSpec {
        text: format!("patch:{peer}"),
        kind: Kind::Patch {
            peer: peer.to_owned(),
        },
        .."null".parse()?
    })
}

fn tunnel_options(kind: &str, row: &Row) -> Result<String, String> {
    let mut words = Vec::new();
    for (key, value) in row.values("options") {
        match key {
            "packet_type" if value == "legacy_l2" => {}
            "packet_type" => {
                return Err("weir's tunnels carry only packet_type=legacy_l2".to_owned());
            }
            _ if IPSEC_OPTIONS.contains(&key) => {
                return Err(format!(
                    "options:{key} asks for IPsec, which weir's tunnels do not have"
                ));
            }
            // Both mean that any address will do.
            "local_ip" if matches!(value, "0.0.0.0" | "::") => {}
            _ if columns::options(kind).contains(&key) => {
                words.push(format!("{key}={}", word(value)?.to_ascii_lowercase()));
            }
            _ => {}
        }
    }
    Ok(words.join(","))
}

/// Keeps a value from adding options to a SPEC, and from losing its ends there.
fn word(value: &str) -> Result<&str, String> {
    match value.contains(',') || value.trim() != value {
        true => Err(format!("`{value}` has a comma, or a space at an end")),
        false => Ok(value),
    }
}
