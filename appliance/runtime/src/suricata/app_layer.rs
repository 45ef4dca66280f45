//! Which protocols are recognised and parsed, on which ports, and how far.

use weir_protocols::{AppProto, Config, Enabled};
use weir_rules::Variables;

use super::node::{Node, Read};
use super::rules::rule_syntax;

/// A list of ports is read as the value of this variable, so that it may use others.
const LIST: &str = "DETECTION_PORTS";

pub(super) fn read(root: &Node, variables: &[String], parsing: &mut Config) -> Read {
    parsing.without_hassh = root.flag_or_auto("app-layer.protocols.ssh.hassh")? != Some(true);
    let sections = root.get("app-layer.protocols");
    for (name, section) in sections.into_iter().flat_map(Node::entries) {
        let Some(&protocol) = AppProto::named(name).and_then(<[_]>::first) else {
            continue;
        };
        let transports = ["tcp", "udp"].map(|transport| section.get(transport));
        let whole = enabled(section)?;
        for (is_tcp, part) in [true, false].into_iter().zip(transports) {
            let state = part.map(enabled).transpose()?.flatten().or(whole);
            if let Some(state) = state.filter(|&state| state != Enabled::Yes) {
                parsing.restrict(protocol, is_tcp, state);
            }
        }
        for part in transports.into_iter().flatten().chain([section]) {
            detection_ports(part, protocol, variables, parsing)?;
        }
    }
    Ok(())
}

fn enabled(section: &Node) -> Read<Option<Enabled>> {
    let Some(node) = section.get("enabled") else {
        return Ok(None);
    };
    Ok(Some(match node.text()? {
        "detection-only" => Enabled::DetectionOnly,
        _ if node.flag()? => Enabled::Yes,
        _ => Enabled::No,
    }))
}

fn detection_ports(
    section: &Node,
    protocol: AppProto,
    variables: &[String],
    parsing: &mut Config,
) -> Read {
    let Some(usual) = usual_port(protocol.name()) else {
        return Ok(());
    };
    let lists = ["detection-ports.dp", "detection-ports.sp"].map(|path| section.get(path));
    for node in lists.into_iter().flatten() {
        let mut assignments = variables.to_vec();
        assignments.push(format!("{LIST}={}", rule_syntax(node)?));
        let variables =
            Variables::with(&assignments).map_err(|error| node.error(error.to_string()))?;
        for &(low, high) in variables.ports(LIST).iter().flat_map(|it| it.spans()) {
            parsing.add_ports(protocol, low as u16..=high as u16, usual);
        }
    }
    Ok(())
}

/// The port that a protocol has in Suricata's stock file.
fn usual_port(protocol: &str) -> Option<u16> {
    Some(match protocol {
        "dns" => 53,
        "pop3" => 110,
        "ldap" => 389,
        "tls" => 443,
        "smb" => 445,
        "modbus" => 502,
        "mqtt" => 1883,
        "nfs" => 2049,
        "sip" => 5060,
        "pgsql" => 5432,
        "rfb" => 5900,
        "dnp3" => 20000,
        "enip" => 44818,
        _ => return None,
    })
}
