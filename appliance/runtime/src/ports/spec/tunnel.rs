//! The options of `geneve:`, `vxlan:` and `gre:`. Open vSwitch's names for them work too.

use std::net::IpAddr;
use std::sync::Arc;

use weir_packet::encap::{Protocol, ecn};
use weir_switch::{OrFlow, TunnelPort};

use super::Kind;
use super::options::{boolean, pairs};

pub fn parse(protocol: Protocol, text: &str) -> Result<Kind, String> {
    let mut options = pairs(text.split(',').filter(|word| !word.is_empty()))?;
    // `in_key` and `out_key` take the place of `key`, wherever they stand.
    options.sort_by_key(|&(key, _)| key != "key");
    let (mut port, mut remote) = (TunnelPort::new(protocol, OrFlow::Flow), None);
    for (key, value) in options {
        match key {
            "remote" | "remote_ip" => remote = Some(address(key, value)?),
            "local" | "local_ip" => port.local = Some(address(key, value)?),
            "key" => [port.in_key, port.out_key] = [tunnel_key(protocol, value)?; 2],
            "in_key" => port.in_key = tunnel_key(protocol, value)?,
            "out_key" => port.out_key = tunnel_key(protocol, value)?,
            "dst_port" if protocol != Protocol::Gre => {
                port.dst_port = (number(value).filter(|&port| port > 0))
                    .ok_or("dst_port is a number from 1 to 65535")?;
            }
            "ttl" => {
                port.ttl = or_inherit(value, |ttl| ttl > 0)
                    .ok_or("ttl is a number from 1 to 255, or inherit")?;
            }
            "tos" => {
                port.tos = or_inherit(value, |tos| tos & ecn::MASK == 0)
                    .ok_or("tos is a multiple of 4 up to 252, or inherit")?;
            }
            "csum" => port.checksum = Some(boolean(key, value)?),
            "df" | "df_default" => port.dont_fragment = boolean(key, value)?,
            "exts" if protocol == Protocol::Vxlan && value == "gbp" => port.has_policy = true,
            _ => return Err(unknown(protocol, key, value)),
        }
    }
    port.remote = remote.ok_or("a tunnel needs remote=IP, or remote=flow")?;
    match (port.remote, port.local) {
        (OrFlow::Fixed(_), Some(OrFlow::Flow)) => Err("local=flow needs remote=flow".to_owned()),
        (OrFlow::Fixed(remote), Some(OrFlow::Fixed(local)))
            if remote.is_ipv6() != local.is_ipv6() =>
        {
            Err("remote and local are of one version of IP".to_owned())
        }
        _ => Ok(Kind::Tunnel(Arc::new(port))),
    }
}

fn unknown(protocol: Protocol, key: &str, value: &str) -> String {
    let own = match protocol {
        Protocol::Geneve => "dst_port, ",
        Protocol::Vxlan => "dst_port, exts=gbp, ",
        Protocol::Gre => "",
    };
    format!(
        "{protocol} has no option {key}={value}; it takes remote, local, key, in_key, out_key, {own}ttl, tos, csum and df"
    )
}

fn address(key: &str, value: &str) -> Result<OrFlow<IpAddr>, String> {
    match value.parse::<IpAddr>() {
        _ if value == "flow" => Ok(OrFlow::Flow),
        Ok(IpAddr::V6(address)) if address.is_unicast_link_local() => Err(format!(
            "{key} cannot be link-local, since that names no one link"
        )),
        Ok(address) if !address.is_multicast() && !address.is_unspecified() => {
            Ok(OrFlow::Fixed(address))
        }
        _ => Err(format!("{key} is a unicast IP address, or flow")),
    }
}

fn tunnel_key(protocol: Protocol, value: &str) -> Result<OrFlow<u32>, String> {
    match number(value) {
        _ if value == "flow" => Ok(OrFlow::Flow),
        Some(key) if key <= protocol.max_key() => Ok(OrFlow::Fixed(key)),
        _ => Err(format!(
            "a key of {protocol} is a number up to {}, or flow",
            protocol.max_key()
        )),
    }
}

fn or_inherit(value: &str, is_valid: fn(u8) -> bool) -> Option<Option<u8>> {
    match value {
        "inherit" => Some(None),
        _ => number(value).filter(|&it| is_valid(it)).map(Some),
    }
}

fn number<T: TryFrom<u32>>(text: &str) -> Option<T> {
    let (digits, radix) = text.strip_prefix("0x").map_or((text, 10), |hex| (hex, 16));
    u32::from_str_radix(digits, radix).ok()?.try_into().ok()
}
