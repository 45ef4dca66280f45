//! The columns of a `Port` row that make a bond.

use std::time::Duration;

use weir_bond::{Config, LacpConfig, Members, Mode};
use weir_ovsdb::Row;

use super::{Context, InterfaceConfig, milliseconds};
use crate::ports::{Kind, PortSpec};

/// The least, but for none at all.
const MIN_REBALANCE_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, PartialEq)]
pub struct BondConfig {
    config: Config,
    /// By name, since its place depends on which members there are.
    primary: Option<String>,
}

/// A port of one interface is a bond only if it speaks LACP.
pub fn is_bond(row: &Row, members: usize) -> bool {
    members > 1 || speaks_lacp(row)
}

fn speaks_lacp(row: &Row) -> bool {
    matches!(row.text("lacp"), "active" | "passive")
}

pub(super) fn read(
    row: &Row,
    members: &mut [InterfaceConfig],
    context: &mut Context,
) -> Option<BondConfig> {
    let setting = |key| row.value("other_config", key);
    let lacp = speaks_lacp(row).then(|| LacpConfig {
        is_active: row.text("lacp") == "active",
        is_fast: setting("lacp-time").is_some_and(|it| it.eq_ignore_ascii_case("fast")),
        falls_back: setting("lacp-fallback-ab") == Some("true"),
    });
    if !is_bond(row, members.len()) {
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
            if spec.bfd.take().is_some() {
                (context.notices).warn(&format!(
                    "{} does without bfd, since it is a member of a bond",
                    member.name
                ));
            }
        }
    }
    let delay = |column| milliseconds(row, column).unwrap_or_default();
    let mut config = Config {
        mode: mode.unwrap_or_default(),
        lacp,
        all_members_active: setting("all-members-active") == Some("true"),
        up_delay: delay("bond_updelay"),
        down_delay: delay("bond_downdelay"),
        ..Config::default()
    };
    match setting("bond-rebalance-interval").map(str::parse::<u32>) {
        None => {}
        Some(Ok(0)) => config.rebalance_interval = Duration::ZERO,
        Some(Ok(_)) if config.mode == Mode::BalanceTcp => {
            (context.notices)
                .warn("weir honours other_config:bond-rebalance-interval only for balance-slb");
        }
        Some(Ok(millis)) => {
            config.rebalance_interval =
                MIN_REBALANCE_INTERVAL.max(Duration::from_millis(millis.into()))
        }
        Some(Err(_)) => (context.notices)
            .warn("other_config:bond-rebalance-interval is not a number of milliseconds"),
    }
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
