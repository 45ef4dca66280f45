//! The limits of SMB and DCE/RPC, and which of SMB's transactions are logged.

use weir_protocols::{Config, SmbSettings, SmbType};

use super::node::{Node, Read};

const TYPES: &[(&str, SmbType)] = &[
    ("file", SmbType::File),
    ("tree_connect", SmbType::TreeConnect),
    ("negotiate", SmbType::Negotiate),
    ("dcerpc", SmbType::Dcerpc),
    ("create", SmbType::Create),
    ("session_setup", SmbType::SessionSetup),
    ("ioctl", SmbType::Ioctl),
    ("rename", SmbType::Rename),
    ("set_file_path_info", SmbType::SetFilePathInfo),
    ("generic", SmbType::Generic),
];
const STUB_DEPTH: u64 = 1 << 20;

pub(super) fn read(root: &Node, parsing: &mut Config) -> Read {
    let setting = |name: &str| root.get(&format!("app-layer.protocols.{name}"));
    // Zero lifts a limit.
    let size = |name: &str, default| -> Read<u64> {
        let size = setting(name).map_or(Ok(default), Node::size)?;
        Ok(if size == 0 { u64::MAX } else { size })
    };
    parsing.stub_depth = Some(size("dcerpc.max-stub-size", STUB_DEPTH)?);
    let smb = &mut parsing.smb;
    smb.stub_depth = Some(size("smb.dcerpc.max-stub-size", STUB_DEPTH)?);
    smb.file_depth = Some(size("smb.stream-depth", 0)?);
    for (kind, limits) in [("read", &mut smb.reads), ("write", &mut smb.writes)] {
        limits.size = size(&format!("smb.max-{kind}-size"), limits.size)?;
        limits.queue_size = size(&format!("smb.max-{kind}-queue-size"), limits.queue_size)?;
        limits.queue_count = size(&format!("smb.max-{kind}-queue-cnt"), limits.queue_count)?;
    }
    for (name, limit) in [
        ("smb.max-tx", &mut smb.max_requests),
        ("smb.max-guid-cache-size", &mut smb.max_names),
        ("smb.max-tree-cache-size", &mut smb.max_trees),
    ] {
        if let Some(node) = setting(name) {
            *limit = match node.number()? {
                0 => return Err(node.error("there must be room for one at least")),
                number => number,
            };
        }
    }
    Ok(())
}

/// Reads the options of `smb` among the types of an `eve-log`. Several logs get all that any asks for.
pub(super) fn logged_types(options: &Node, is_first: bool, smb: &mut SmbSettings) -> Read {
    let read = |types: &Node| types.items().map(|name| name.one_of(TYPES)).collect();
    let types: Option<Vec<_>> = options.get("types").map(read).transpose()?;
    smb.logged = match is_first {
        true => types,
        false => (smb.logged.take().zip(types)).map(|(earlier, own)| [earlier, own].concat()),
    };
    Ok(())
}
