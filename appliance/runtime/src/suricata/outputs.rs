//! The outputs: `eve-log`, `fast` and `syslog`.

use std::path::PathBuf;

use weir_detect::{EveOptions, Log};

use super::SuricataConfig;
use super::node::{Node, Read};
use crate::output::{Layout, Output, Syslog};

#[rustfmt::skip]
const FACILITIES: &[(&str, u8)] = &[
    ("kern", 0), ("user", 1), ("mail", 2), ("daemon", 3), ("auth", 4), ("security", 4), ("syslog", 5),
    ("lpr", 6), ("news", 7), ("uucp", 8), ("cron", 9), ("authpriv", 10), ("ftp", 11),
    ("local0", 16), ("local1", 17), ("local2", 18), ("local3", 19),
    ("local4", 20), ("local5", 21), ("local6", 22), ("local7", 23),
];
#[rustfmt::skip]
const LEVELS: &[(&str, u8)] = &[
    ("emergency", 0), ("alert", 1), ("critical", 2), ("error", 3),
    ("warning", 4), ("notice", 5), ("info", 6), ("debug", 7),
];

#[derive(Clone, Copy)]
enum FileType {
    Regular,
    Socket,
    Syslog,
}

const FILE_TYPES: &[(&str, FileType)] = &[
    ("regular", FileType::Regular),
    ("unix_stream", FileType::Socket),
    ("unix_dgram", FileType::Socket),
    ("syslog", FileType::Syslog),
];

pub(super) fn read(root: &Node, config: &mut SuricataConfig) -> Read {
    config.log_dir = root.text_or("default-log-dir", ".")?.into();
    for (kind, node) in root.get("outputs").into_iter().flat_map(Node::named_items) {
        if !matches!(kind, "eve-log" | "fast" | "syslog") || !node.flag_or("enabled", false)? {
            continue;
        }
        let mut output = match kind {
            "eve-log" => destination(node, "eve.json", Layout::Eve(eve(root, node, config)?))?,
            "fast" => destination(node, "fast.log", Layout::Fast)?,
            _ => Output::syslog(syslog(node)?, Layout::Brief),
        };
        output.origin = "--suricata-config";
        config.outputs.push(output);
    }
    Ok(())
}

fn destination(node: &Node, default_name: &str, layout: Layout) -> Read<Output> {
    let name = node.text_or("filename", default_name)?;
    if let Some(filename) = node.get("filename").filter(|_| name.contains('%')) {
        return Err(filename.error("weir puts no time in a file's name; rotate it with logrotate"));
    }
    let file_type = node.get("filetype").map(|it| it.one_of(FILE_TYPES));
    let mut output = match file_type.transpose()?.unwrap_or(FileType::Regular) {
        FileType::Regular => Output::file(name.into(), layout),
        FileType::Socket => Output::socket(PathBuf::from(name), layout),
        FileType::Syslog => Output::syslog(syslog(node)?, layout),
    };
    output.appends = node.flag_or("append", true)?;
    if let Some(prefix) = node.get("prefix") {
        prefix.untrimmed()?.clone_into(&mut output.prefix);
    }
    Ok(output)
}

fn syslog(node: &Node) -> Read<Syslog> {
    let code = |key, names, default| node.get(key).map_or(Ok(default), |it| it.one_of(names));
    Ok(Syslog {
        identity: node.text_or("identity", "suricata")?.to_owned(),
        facility: code("facility", FACILITIES, 16)?,
        level: code("level", LEVELS, 6)?,
    })
}

fn eve(root: &Node, node: &Node, config: &mut SuricataConfig) -> Read<EveOptions> {
    let mut eve = EveOptions::default();
    let seed = node.get("community-id-seed").map_or(Ok(0), Node::number)?;
    eve.community_id = node.flag_or("community-id", false)?.then_some(seed);
    eve.pcap_file = node.flag_or("pcap-file", false)?;
    eve.ethernet = node.flag_or("ethernet", false)?;
    eve.variables = node.flag_or("metadata", true)?;
    eve.host = (root.get("sensor-name").map(Node::text).transpose()?).map(str::to_owned);
    let mut logs = Vec::new();
    (eve.alerts, eve.tagged_packets) = (false, false);
    for (name, options) in node.get("types").into_iter().flat_map(Node::named_items) {
        let named = logs_named(name);
        if named.is_empty() && name != "alert" || !options.flag_or("enabled", true)? {
            continue;
        }
        options.accept();
        match name {
            "alert" => alert(options, &mut eve)?,
            "anomaly" => anomaly(options, &mut eve, config)?,
            "tls" => {
                let parsing = &mut config.inspection.parsing;
                parsing.brief_tls = !options.flag_or("extended", false)?;
                parsing.without_ja4 = !options.flag_or("ja4", false)?;
            }
            "dhcp" => config.inspection.parsing.brief_dhcp = !options.flag_or("extended", false)?,
            "mqtt" => {
                let parsing = &mut config.inspection.parsing;
                parsing.without_mqtt_passwords = !options.flag_or("passwords", true)?;
            }
            "pgsql" => {
                config.inspection.parsing.pgsql_passwords = options.flag_or("passwords", false)?;
            }
            "stats" if !root.flag_or("stats.enabled", true)? => continue,
            "stats" => stats(root, config)?,
            _ => {}
        }
        logs.extend(named);
    }
    eve.logs = Some(logs);
    Ok(eve)
}

/// The records that one of `types` turns on.
fn logs_named(name: &str) -> Vec<Log> {
    let own = name.replace('-', "_");
    let names = match name {
        "files" => ["fileinfo", ""],
        "ftp" => ["ftp", "ftp_data"],
        "http2" if !Log::ALL.iter().any(|log| log.name() == name) => ["http", ""],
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
    Ok(())
}

fn anomaly(node: &Node, eve: &mut EveOptions, config: &mut SuricataConfig) -> Read {
    for (kind, default) in [("applayer", true), ("decode", false), ("stream", false)] {
        if !node.flag_or(&format!("types.{kind}"), default)? {
            eve.omitted_anomalies.push(kind);
        }
    }
    config.inspection.decode_anomalies |= !eve.omitted_anomalies.contains(&"decode");
    config.inspection.stream_anomalies |= !eve.omitted_anomalies.contains(&"stream");
    Ok(())
}

fn stats(root: &Node, config: &mut SuricataConfig) -> Read {
    if let Some(interval) = root.get("stats.interval") {
        config.stats_interval = match interval.number::<u32>()? {
            0 => return Err(interval.error("the interval must be a second or more")),
            seconds => Some(std::time::Duration::from_secs(seconds.into())),
        };
    }
    Ok(())
}
