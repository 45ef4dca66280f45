//! The outputs: `eve-log`, `fast` and `syslog`.

use std::path::PathBuf;

use super::node::{Node, Read};
use super::{SuricataConfig, eve_log};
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
            "eve-log" => destination(
                node,
                "eve.json",
                Layout::Eve(eve_log::read(root, node, config)?),
            )?,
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
