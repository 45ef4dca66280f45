//! Variables, rule files, and the files that configure their rules.

use std::path::{Path, PathBuf};

use weir_rules::Variables;

use super::SuricataConfig;
use super::node::{Node, Read, Value};

const DEFAULT_RULE_PATH: &str = "/var/lib/suricata/rules";
const CONFIG_FOLDER: &str = "/etc/suricata";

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
    let (options, missing) = (&mut config.loading, &mut config.missing);
    let mut existing = |folder: &Path, name: &Node| -> Read<Option<PathBuf>> {
        let path = folder.join(name.text()?);
        if is_absent(&path) {
            missing.push(path);
            return Ok(None);
        }
        Ok(Some(path))
    };
    for (key, usual_name, file) in [
        (
            "classification-file",
            "classification.config",
            &mut options.classifications,
        ),
        (
            "threshold-file",
            "threshold.config",
            &mut options.thresholds,
        ),
        (
            "reference-config-file",
            "reference.config",
            &mut options.reference_systems,
        ),
    ] {
        *file = match root.get(key) {
            Some(name) => existing(Path::new(""), name)?,
            None => usual_file(&config.path, usual_name),
        };
    }
    if let Some(name) = root.get("reputation-categories-file") {
        options.categories = existing(Path::new(""), name)?;
    }
    let folder = Path::new(root.text_or("default-reputation-path", "")?);
    for name in root
        .get("reputation-files")
        .into_iter()
        .flat_map(Node::items)
    {
        options.scores.extend(existing(folder, name)?);
    }
    Ok(())
}

/// The file that Suricata reads if its configuration, at `config`, names none.
fn usual_file(config: &Path, name: &str) -> Option<PathBuf> {
    let places = [
        config.with_file_name(name),
        Path::new(CONFIG_FOLDER).join(name),
    ];
    places.into_iter().find(|path| path.is_file())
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
pub(super) fn rule_syntax(node: &Node) -> Read<String> {
    let Value::List(items) = &node.value else {
        return Ok(node.text()?.to_owned());
    };
    let items: Read<Vec<_>> = items.iter().map(rule_syntax).collect();
    Ok(format!("[{}]", items?.join(",")))
}
