//! The columns of a `Port` row that make a bond.

use weir_bond::{Config, LacpConfig, Members, Mode};
use weir_ovsdb::Row;

use super::{InterfaceConfig, milliseconds};
use crate::ports::{Kind, PortSpec};

#[derive(Clone, Debug, PartialEq)]
pub struct BondConfig {
    config: Config,
    /// By name, since its place depends on which members there are.
    primary: Option<String>,
}

/// A port of one interface is a bond only if it speaks LACP.
pub fn read(row: &Row, members: &mut [InterfaceConfig]) -> Option<BondConfig> {
    let setting = |key| row.value("other_config", key);
    let lacp = matches!(row.text("lacp"), "active" | "passive").then(|| LacpConfig {
        is_active: row.text("lacp") == "active",
        is_fast: setting("lacp-time").is_some_and(|it| it.eq_ignore_ascii_case("fast")),
        falls_back: setting("lacp-fallback-ab") == Some("true"),
    });
    if members.len() < 2 && lacp.is_none() {
        return None;
    }
    let mode = match row.text("bond_mode") {
        "" | "active-backup" => Ok(Mode::ActiveBackup),
        "balance-slb" => Ok(Mode::BalanceSlb),
        "balance-tcp" if lacp.is_some() => Ok(Mode::BalanceTcp),
        "balance-tcp" => Err("bond_mode=balance-tcp needs lacp=active or lacp=passive".to_owned()),
        other => Err(format!("weir has no bond_mode={other}")),
    };
    for (place, member) in members.iter_mut().enumerate() {
        let refusal = match member.spec.as_ref().map(|spec| &spec.kind) {
            Err(_) => continue,
            _ if place >= Members::MAX => {
                Some(format!("a bond has at most {} members", Members::MAX))
            }
            Ok(Kind::Interface { .. } | Kind::Pci(_) | Kind::Virtual(_)) => mode.clone().err(),
            Ok(_) => Some("a member of a bond is of type system or dpdk".to_owned()),
        };
        if let Some(why) = refusal {
            member.spec = Err(why);
        } else if let Ok(spec) = &mut member.spec {
            spec.mtu = member.mtu_request;
        }
    }
    let delay = |column| milliseconds(row, column).unwrap_or_default();
    let config = Config {
        mode: mode.unwrap_or_default(),
        lacp,
        up_delay: delay("bond_updelay"),
        down_delay: delay("bond_downdelay"),
        ..Config::default()
    };
    let primary = setting("bond-primary").map(str::to_owned);
    Some(BondConfig { config, primary })
}

impl BondConfig {
    /// The bond of these members, if there are any.
    pub fn spec(&self, name: &str, members: Vec<PortSpec>) -> Option<PortSpec> {
        let names = Vec::from_iter(members.iter().filter_map(|it| it.name.as_deref()));
        let text = format!("bond:{}", names.join(","));
        let config = Config {
            primary: members.iter().position(|it| it.name == self.primary),
            ..self.config
        };
        (!members.is_empty()).then_some(PortSpec {
            name: Some(name.to_owned()),
            text,
            persists: true,
            kind: Kind::Bond { members, config },
            .."null".parse().ok()?
        })
    }
}
