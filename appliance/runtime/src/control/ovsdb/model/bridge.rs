//! A `Bridge` row, with its controllers.

use std::net::Ipv4Addr;
use std::path::{Component, Path};

use weir_ovsdb::{Row, Uuid};

use super::{Context, bridging, mac, milliseconds};
use crate::Bridging;
use crate::control::bridges::BridgeSettings;
use crate::control::openflow::{self, Address, FailMode, Policy, Protocols, Timers, TlsFiles};
use crate::control::ovsdb::columns::{CONTROLLER, SSL};

/// They differ only in that `netdev` shares its interfaces with the host. A bridge that names neither is `system`.
pub const DATAPATH_TYPES: [&str; 2] = ["netdev", "system"];

#[derive(Clone, PartialEq)]
pub struct BridgeConfig {
    pub row: Uuid,
    /// Why there can be no such bridge, if so.
    pub refusal: Option<String>,
    /// Without a datapath id, that follows from the bridge's MAC address.
    pub settings: BridgeSettings,
    pub bridging: Bridging,
    /// The rows of those mirrors, in their order.
    pub mirrors: Vec<Uuid>,
    pub hwaddr: Option<[u8; 6]>,
    /// For when neither `hwaddr` nor a port gives it one.
    pub default_mac: [u8; 6],
    /// The rows of its controllers, each with its target if that makes sense.
    pub controllers: Vec<(Uuid, Option<Address>)>,
}

pub(super) fn read(uuid: Uuid, row: &Row, context: &mut Context) -> BridgeConfig {
    let (name, replica) = (row.text("name"), context.replica);
    let management = context.settings.run_dir.join(format!("{name}.mgmt"));
    let mut openflow = openflow::Settings {
        listen: vec![Address::Unix(management)],
        controllers: Vec::new(),
        datapath_id: datapath_id(row, context),
        tls: None,
    };
    let (mut controllers, mut policy) = (Vec::new(), policy(row, context));
    let with_row = |uuid| Some((uuid, replica.row(CONTROLLER, uuid)?));
    for (uuid, controller) in row.uuids("controller").filter_map(with_row) {
        let text = controller.text("target");
        let address = add_controller(text, name, &mut openflow, context).inspect_err(|why| {
            let complaint = format!("bridge {name} does without the controller {text}: {why}");
            context.notices.warn(&complaint);
        });
        let millis = |column| milliseconds(controller, column);
        let timers = Timers::new(millis("max_backoff"), millis("inactivity_probe"));
        policy
            .timers
            .extend(address.iter().map(|it| (it.clone(), timers)));
        controllers.push((uuid, address.ok()));
    }
    let hwaddr = row.value("other_config", "hwaddr");
    let (bridging, mirrors) = bridging::read(row, context);
    BridgeConfig {
        bridging,
        mirrors,
        row: uuid,
        refusal: refusal(row),
        settings: BridgeSettings {
            openflow,
            policy,
            awaits_flows: context.switch.awaits_flows,
        },
        hwaddr: hwaddr.and_then(|text| mac::read(text, name, context)),
        default_mac: mac::of_bridge(uuid),
        controllers,
    }
}

fn policy(row: &Row, context: &mut Context) -> Policy {
    let (protocols, unspoken) = Protocols::named(row.texts("protocols"));
    for version in unspoken {
        (context.notices).warn(&format!(
            "weir does not speak {version}, which a bridge's protocols name"
        ));
    }
    Policy {
        protocols,
        fail_mode: match row.text("fail_mode") {
            "secure" => FailMode::Secure,
            _ => FailMode::Standalone,
        },
        ..Policy::default()
    }
}

fn refusal(row: &Row) -> Option<String> {
    let (name, kind) = (row.text("name"), row.text("datapath_type"));
    if name.is_empty() || name.contains(['/', '\\']) {
        Some(
            "a bridge's name is that of its socket, so it cannot be empty or have a slash"
                .to_owned(),
        )
    } else if !kind.is_empty() && !DATAPATH_TYPES.contains(&kind) {
        Some(format!("weir has no datapath_type {kind}"))
    } else {
        None
    }
}

fn datapath_id(row: &Row, context: &mut Context) -> Option<u64> {
    let text = row.value("other_config", "datapath-id")?;
    let digits = (text.strip_prefix("0x")).or((text.len() == 16).then_some(text));
    let id = digits.and_then(|it| u64::from_str_radix(it, 16).ok().filter(|&id| id != 0));
    if id.is_none() {
        context.notices.warn(&format!(
            "bridge {} does without other_config:datapath-id={text}, which needs 16 hexadecimal digits or 0x, and cannot be zero",
            row.text("name")
        ));
    }
    id
}

fn add_controller(
    target: &str,
    bridge: &str,
    settings: &mut openflow::Settings,
    context: &Context,
) -> Result<Address, String> {
    let (run_dir, listens) = (&context.settings.run_dir, target.starts_with('p'));
    let mut address = match listens {
        true => Address::passive(target, Ipv4Addr::UNSPECIFIED.into())?,
        false => Address::active(target, Address::OPENFLOW_PORT)?,
    };
    match &mut address {
        Address::Unix(path) => {
            *path = run_dir.join(&path);
            confine(path, run_dir, listens.then_some(bridge))?;
        }
        Address::Tls(_) => {
            settings.tls = Some(tls_files(context).ok_or("it needs `ovs-vsctl set-ssl`")?)
        }
        Address::Tcp(_) => {}
    }
    let list = match listens {
        true => &mut settings.listen,
        false => &mut settings.controllers,
    };
    if !list.contains(&address) {
        list.push(address.clone());
    }
    Ok(address)
}

/// Whoever can write to the database, perhaps from another machine, must not reach every socket of this one.
fn confine(path: &Path, run_dir: &Path, listening_bridge: Option<&str>) -> Result<(), String> {
    let inside = (path.strip_prefix(run_dir).ok())
        .filter(|rest| rest.components().all(|it| it != Component::ParentDir))
        .ok_or_else(|| format!("its socket has to be in {}", run_dir.display()))?;
    match listening_bridge.map(|name| format!("{name}.")) {
        Some(prefix) if !inside.to_string_lossy().starts_with(&prefix) => {
            Err(format!("its socket's name has to start with {prefix}"))
        }
        _ => Ok(()),
    }
}

fn tls_files(context: &Context) -> Option<TlsFiles> {
    let of_database = || {
        let (_, row) = context.replica.rows(SSL).next()?;
        Some(TlsFiles {
            private_key: row.text("private_key").into(),
            certificate: row.text("certificate").into(),
            ca_cert: row.text("ca_cert").into(),
        })
    };
    context.settings.tls.clone().or_else(of_database)
}
