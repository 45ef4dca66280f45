//! Which events an `eve-log` takes, and which of their fields.

use std::time::Duration;

use weir_detect::{EveOptions, HttpOptions, Log, Xff};

use super::node::{Node, Read};
use super::{SuricataConfig, loggers};

/// By direction.
const DUMPED_HEADERS: &[(&str, [bool; 2])] = &[
    ("none", [false, false]),
    ("request", [true, false]),
    ("response", [false, true]),
    ("both", [true, true]),
];
/// Each switch, with what the two formats call its records.
const DNS_TYPES: [(&str, [&str; 2]); 2] = [
    ("requests", ["request", "query"]),
    ("responses", ["response", "answer"]),
];
/// Each switch under `app-layer.protocols.tls`, with its fields.
const FINGERPRINTS: [(&str, &[&str]); 2] = [
    ("ja3-fingerprints", &["ja3", "ja3s"]),
    ("ja4-fingerprints", &["ja4"]),
];

pub(super) fn read(root: &Node, node: &Node, config: &mut SuricataConfig) -> Read<EveOptions> {
    let mut eve = EveOptions::default();
    let seed = node.get("community-id-seed").map_or(Ok(0), Node::number)?;
    eve.community_id = node.flag_or("community-id", false)?.then_some(seed);
    eve.shortens_ipv6 = root.flag_or("logging.ipv6-addr-shorten", false)?;
    eve.pcap_file = node.flag_or("pcap-file", false)?;
    eve.ethernet = node.flag_or("ethernet", false)?;
    eve.variables = node.flag_or("metadata", true)?;
    eve.host = (root.get("sensor-name").map(Node::text).transpose()?).map(str::to_owned);
    eve.http.xff = node.get("xff").map(xff).transpose()?.flatten();
    node.accept_if("threaded", "no");
    for (switch, fields) in FINGERPRINTS {
        if root.flag_or_auto(&format!("app-layer.protocols.tls.{switch}"))? == Some(false) {
            eve.omitted_tls.extend(fields);
        }
    }
    let mut logs = Vec::new();
    (eve.alerts, eve.tagged_packets) = (false, false);
    for (name, options) in node.get("types").into_iter().flat_map(Node::named_items) {
        let named = logs_named(name);
        if named.is_empty() && name != "alert" || !options.flag_or("enabled", true)? {
            continue;
        }
        options.accept();
        if name != "stats" || root.flag_or("stats.enabled", true)? {
            type_options(root, (name, options), &mut eve, config)?;
            logs.extend(named);
        }
    }
    eve.logs = Some(logs);
    Ok(eve)
}

/// Reads the options of one of `types`. Parsers serve all outputs, so each gets the details that any asks
/// for, and a password only if all do.
fn type_options(
    root: &Node,
    (name, node): (&str, &Node),
    eve: &mut EveOptions,
    config: &mut SuricataConfig,
) -> Read {
    let is_taken = |&log: &Log| config.outputs.iter().any(|output| output.lists(log));
    let is_first = !logs_named(name).iter().any(is_taken);
    let parsing = &mut config.inspection.parsing;
    match name {
        "alert" => {
            alert(node, eve)?;
            parsing.websocket_payload |= node.flag_or("websocket-payload", false)?;
            parsing.websocket_payload_printable |=
                node.flag_or("websocket-payload-printable", false)?;
            config.loading.keeps_text |= eve.rule_text;
            config.loading.keeps_references |= eve.references;
        }
        "anomaly" => anomaly(node, eve, config)?,
        "drop" => {
            eve.drop_alert = node.flag_or("alerts", true)?;
            eve.drop_verdict = node.flag_or("verdict", false)?;
            node.accept_if("flows", "start");
        }
        "stats" => stats(root, node, config)?,
        "http" => http(node, &mut eve.http)?,
        "dns" => {
            for (switch, types) in DNS_TYPES {
                if !node.flag_or(switch, true)? {
                    eve.omitted_dns.extend(types);
                }
            }
        }
        "tls" => loggers::tls(node, is_first, parsing)?,
        "smtp" => loggers::smtp(root, node, parsing)?,
        "dhcp" => {
            parsing.brief_dhcp =
                !node.flag_or("extended", false)? && (is_first || parsing.brief_dhcp)
        }
        "mqtt" => parsing.without_mqtt_passwords |= !node.flag_or("passwords", true)?,
        "smb" => super::smb::logged_types(node, is_first, &mut parsing.smb)?,
        "pgsql" => {
            parsing.pgsql_passwords =
                node.flag_or("passwords", false)? && (is_first || parsing.pgsql_passwords);
        }
        _ => {}
    }
    Ok(())
}

/// The records that one of `types` turns on.
fn logs_named(name: &str) -> Vec<Log> {
    let own = name.replace('-', "_");
    let names = match name {
        "files" => ["fileinfo", ""],
        "ftp" => ["ftp", "ftp_data"],
        "http2" | "doh2" => ["http", ""],
        _ => [own.as_str(), name],
    };
    let logs = Log::ALL.iter().copied();
    logs.filter(|log| names.contains(&log.name())).collect()
}

fn alert(node: &Node, eve: &mut EveOptions) -> Read {
    eve.alerts = true;
    eve.tagged_packets = node.flag_or("tagged-packets", false)?;
    eve.payload = node.flag_or("payload", false)?;
    eve.payload_printable = node.flag_or("payload-printable", false)?;
    eve.payload_length = node.flag_or("payload-length", false)?;
    eve.packet = node.flag_or("packet", false)?;
    eve.verdict = node.flag_or("verdict", false)?;
    if let Some(size) = node.get("payload-buffer-size") {
        eve.payload_limit = size.size()? as usize;
    }
    let all = match node.get("metadata") {
        Some(metadata) if metadata.entries().next().is_none() => metadata.flag()?,
        _ => true,
    };
    eve.app_layer = node.flag_or("metadata.app-layer", all)?;
    eve.flow = node.flag_or("metadata.flow", all)?;
    eve.rule_metadata = node.flag_or("metadata.rule.metadata", all)?;
    eve.rule_text = node.flag_or("metadata.rule.raw", false)?;
    eve.references = node.flag_or("metadata.rule.reference", false)?;
    eve.http.body = node.flag_or("http-body", false)?;
    eve.http.body_printable = node.flag_or("http-body-printable", false)?;
    Ok(())
}

fn anomaly(node: &Node, eve: &mut EveOptions, config: &mut SuricataConfig) -> Read {
    for (kind, default) in [("applayer", true), ("decode", false), ("stream", false)] {
        if !node.flag_or(&format!("types.{kind}"), default)? {
            eve.omitted_anomalies.push(kind);
        }
    }
    eve.packet_header = node.flag_or("packethdr", false)?;
    config.inspection.decode_anomalies |= !eve.omitted_anomalies.contains(&"decode");
    config.inspection.stream_anomalies |= !eve.omitted_anomalies.contains(&"stream");
    Ok(())
}

fn http(node: &Node, http: &mut HttpOptions) -> Read {
    http.is_brief = !node.flag_or("extended", false)?;
    if let Some(dumped) = node.get("dump-all-headers") {
        http.dumps_headers = dumped.one_of(DUMPED_HEADERS)?;
    }
    for name in node.get("custom").into_iter().flat_map(Node::items) {
        http.custom_headers.push(name.text()?.to_owned());
    }
    Ok(())
}

fn xff(node: &Node) -> Read<Option<Xff>> {
    if !node.flag_or("enabled", false)? {
        return Ok(None);
    }
    let is = |key, no, yes| {
        node.get(key)
            .map_or(Ok(false), |it| it.one_of(&[(no, false), (yes, true)]))
    };
    Ok(Some(Xff {
        header: node.text_or("header", "X-Forwarded-For")?.to_owned(),
        takes_first: is("deployment", "reverse", "forward")?,
        overwrites: is("mode", "extra-data", "overwrite")?,
    }))
}

fn stats(root: &Node, node: &Node, config: &mut SuricataConfig) -> Read {
    for (key, value) in [
        ("totals", "yes"),
        ("threads", "no"),
        ("deltas", "no"),
        ("null-values", "yes"),
    ] {
        node.accept_if(key, value);
    }
    if let Some(interval) = root.get("stats.interval") {
        config.stats_interval = match interval.number::<u32>()? {
            0 => return Err(interval.error("the interval must be a second or more")),
            seconds => Some(Duration::from_secs(seconds.into())),
        };
    }
    Ok(())
}
