//! Variables, rule files, and the files that configure their rules.

use std::path::{Path, PathBuf};

use weir_rules::Variables;

use super::SuricataConfig;
use super::node::{Node, Read, Value};

const DEFAULT_RULE_PATH: &str = "/var/lib/suricata/rules";

pub(super) fn read(root: &Node, config: &mut SuricataConfig) -> Read {
    config.variables = variables(root)?;
    let folder = Path::new(root.text_or("default-rule-path", DEFAULT_RULE_PATH)?);
    let patterns = root.get("rule-files").into_iter().flat_map(Node::items);
    for pattern in patterns {
        config.names_rules = true;
        let files = matching(pattern, folder)?;
        if files.is_empty() {
            config.missing_rules.push(folder.join(pattern.text()?));
        }
        config.rule_files.extend(files);
    }
    for (key, file) in [
        ("classification-file", &mut config.classification_file),
        ("threshold-file", &mut config.threshold_file),
    ] {
        match root.get(key).map(Node::text).transpose()?.map(Path::new) {
            Some(path) if is_absent(path) => config.missing.push(path.to_owned()),
            path => *file = path.map(Path::to_owned),
        }
    }
    reputation(root, config)
}

fn reputation(root: &Node, config: &mut SuricataConfig) -> Read {
    let folder = Path::new(root.text_or("default-reputation-path", "")?);
    let categories = root.get("reputation-categories-file");
    let categories = categories.map(|node| (Path::new(""), node));
    let lists = root
        .get("reputation-files")
        .into_iter()
        .flat_map(Node::items);
    for (folder, node) in categories
        .into_iter()
        .chain(lists.map(|node| (folder, node)))
    {
        match folder.join(node.text()?) {
            path if is_absent(&path) => config.missing.push(path),
            path => config.reputation_files.push(path),
        }
    }
    Ok(())
}

/// A file that cannot be looked at is not absent, and reading it says why.
fn is_absent(path: &Path) -> bool {
    matches!(path.try_exists(), Ok(false))
}

fn matching(pattern: &Node, folder: &Path) -> Read<Vec<PathBuf>> {
    let (name, whole) = (pattern.text()?, folder.join(pattern.text()?));
    if !name.contains(['*', '?', '[']) {
        return Ok(Vec::from_iter(Some(whole).filter(|path| !is_absent(path))));
    }
    let folder = PathBuf::from(glob::Pattern::escape(&folder.to_string_lossy()));
    let options = glob::MatchOptions {
        require_literal_leading_dot: true,
        ..glob::MatchOptions::new()
    };
    let found = glob::glob_with(&folder.join(name).to_string_lossy(), options);
    let found = found.map_err(|error| pattern.error(error.msg))?;
    (found.collect::<Result<_, _>>()).map_err(|error| pattern.error(error.to_string()))
}

/// Each as `NAME=VALUE`.
fn variables(root: &Node) -> Read<Vec<String>> {
    let groups = ["vars.address-groups", "vars.port-groups"].map(|path| root.get(path));
    let (mut assignments, mut nodes) = (Vec::new(), Vec::new());
    for (name, node) in groups.into_iter().flatten().flat_map(Node::entries) {
        assignments.push(format!("{name}={}", rule_syntax(node)?));
        nodes.push(node);
    }
    for (tunnel, name) in [
        ("vxlan", "VXLAN_PORTS"),
        ("geneve", "GENEVE_PORTS"),
        ("teredo", "TEREDO_PORTS"),
    ] {
        if let Some(node) = root.get(&format!("decoder.{tunnel}.ports")) {
            let ports = rule_syntax(node)?;
            if ports != format!("${name}") {
                assignments.push(format!("{name}={ports}"));
                nodes.push(node);
            }
        }
    }
    match Variables::with(&assignments) {
        Ok(_) => Ok(assignments),
        Err(error) => {
            let at = assignments.iter().position(|it| it == error.assignment());
            Err(at.map_or(root, |at| nodes[at]).error(error.to_string()))
        }
    }
}

/// Without its quotes, `[a, b]` is a list of YAML's.
fn rule_syntax(node: &Node) -> Read<String> {
    let Value::List(items) = &node.value else {
        return Ok(node.text()?.to_owned());
    };
    let items: Read<Vec<_>> = items.iter().map(rule_syntax).collect();
    Ok(format!("[{}]", items?.join(",")))
}
