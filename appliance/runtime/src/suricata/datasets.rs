//! The sets that the operator declares, and what rules may do with theirs.

use std::path::Path;

use weir_datasets::Type;
use weir_rules::{ConfiguredSet, LoadOptions};

use super::node::{Node, Read};

/// The keys of the section that name no set.
const SETTINGS: [&str; 3] = ["defaults", "limits", "rules"];

/// `folder` is that of the file.
pub(super) fn read(root: &Node, folder: &Path, options: &mut LoadOptions) -> Read {
    let Some(section) = root.get("datasets") else {
        return Ok(());
    };
    options.set_memcap = section.get("defaults").map(memcap).transpose()?.flatten();
    options.forbids_saving = !section.flag_or("rules.allow-write", true)?;
    section.accept_if("rules.allow-absolute-filenames", "no");
    for (name, node) in section.named_items().filter(|it| !SETTINGS.contains(&it.0)) {
        let kind = node.get("type");
        let kind = kind.ok_or_else(|| node.error(format!("the set `{name}` needs a `type`")))?;
        let file = |key| -> Read<Option<String>> {
            let name = node.get("state").or(node.get(key));
            Ok(name.map(Node::text).transpose()?.map(str::to_owned))
        };
        options.configured_sets.push(ConfiguredSet {
            name: name.to_owned(),
            kind: kind.one_of(&Type::NAMED)?,
            load: file("load")?,
            save: file("save")?,
            memcap: memcap(node)?,
            folder: folder.to_owned(),
        });
    }
    Ok(())
}

/// Zero lifts Suricata's limit. weir always has one, and keeps its own.
fn memcap(set: &Node) -> Read<Option<usize>> {
    let bytes = set.get("memcap").map(Node::size).transpose()?;
    Ok(bytes.filter(|&it| it > 0).map(|it| it as usize))
}
