//! `weir check`: says whether files would load, and why not.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use serde_json::{Value, json};
use weir_measure::Timestamp;
use weir_rules::Skipped;
use weir_runtime::flows::Caveats;
use weir_runtime::ruleset;
use weir_switch::Tables;
use weir_text::{Diagnostic, Source};

use crate::flags::ports::PortNames;
use crate::flags::ruleset::SourceFlags;
use crate::flags::state_dir;

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("input").required(true).multiple(true).args(["rules", "flows", "suricata_config"])))]
pub struct Flags {
    #[command(flatten)]
    rules: SourceFlags,

    /// Flow table in the syntax of `ovs-ofctl add-flows`
    #[arg(long, value_name = "FILE", help_heading = "Switching")]
    flows: Option<PathBuf>,

    #[command(flatten)]
    ports: PortNames,

    /// Prints the result as JSON
    #[arg(long, help_heading = "Output")]
    json: bool,

    #[command(flatten)]
    state_dir: state_dir::Flags,
}

/// The outcome for one kind of file.
struct Report {
    /// Its key in the JSON.
    kind: &'static str,
    json: Value,
    /// For people: each error, and then a summary.
    lines: Vec<String>,
    clean: bool,
}

/// Compiles the rules too, so that the next start finds them compiled.
fn check_rules(flags: &Flags) -> anyhow::Result<Report> {
    let sources = flags.rules.sources();
    let (mut set, report) = sources.read_with(sources.load_options(&flags.state_dir.path()))?;
    let skipped = std::mem::take(&mut set.skipped);
    let loaded = ruleset::compile(set, &flags.state_dir.path())?.rule_count();
    let entry = |Skipped { sid, diagnostic }: &Skipped| json!({ "file": diagnostic.file, "line": diagnostic.line, "sid": sid, "reason": diagnostic.cause });
    let errors = skipped
        .iter()
        .map(|rule| format!("error: {}", rule.diagnostic));
    let unlisted = report.skipped - skipped.len();
    let more = (unlisted > 0).then(|| format!("error: {unlisted} more rules are skipped"));
    let mut warnings = sources.missing_files();
    let lacks_files = sources.is_strict && !warnings.is_empty();
    warnings.extend(report.warnings.iter().map(ToString::to_string));
    let summary = format!("rules: {loaded} loaded, {} skipped", report.skipped);
    let mut json =
        json!({ "loaded": loaded, "skipped": skipped.iter().map(entry).collect::<Value>() });
    if unlisted > 0 {
        json["unlisted"] = unlisted.into();
    }
    if !warnings.is_empty() {
        json["warnings"] = warnings.clone().into();
    }
    Ok(Report {
        kind: "rules",
        json,
        lines: (errors.chain(more))
            .chain(warnings.iter().map(|warning| format!("warning: {warning}")))
            .chain([summary])
            .collect(),
        clean: skipped.is_empty() && !lacks_files,
    })
}

/// A file with any error loads no flows.
fn check_flows(path: &Path, ports: &PortNames) -> anyhow::Result<Report> {
    let source = Source::read(path)?;
    let ports = ports.resolve(&[source.text()]);
    let (tables, errors) = match Tables::parse(&source, ports.clone(), Timestamp::default()) {
        Ok(tables) => (tables, Vec::new()),
        Err(errors) => (Tables::empty(ports), errors),
    };
    let (loaded, groups) = (tables.flow_count(), tables.group_count());
    let meters = tables.meters().count();
    let entry = |m: &Diagnostic| json!({ "file": m.file, "line": m.line, "reason": m.cause });
    let listed = Value::from_iter(errors.iter().map(entry));
    let mut json = json!({ "loaded": loaded, "groups": groups, "errors": listed });
    let mut summary = match (errors.is_empty(), groups) {
        (false, _) => "flows: the file is refused".to_owned(),
        (true, 0) => format!("flows: {loaded} loaded"),
        (true, _) => format!("flows: {loaded} loaded; groups: {groups}"),
    };
    if meters > 0 {
        json["meters"] = meters.into();
        summary += &format!("; meters: {meters}");
    }
    // Only `run` knows whether there is a collector.
    let warnings = Vec::from_iter(Caveats::new(true).of(&tables));
    if !warnings.is_empty() {
        json["warnings"] = warnings.clone().into();
    }
    let lines = (errors.iter().map(|error| format!("error: {error}")))
        .chain(warnings.iter().map(|warning| format!("warning: {warning}")));
    Ok(Report {
        kind: "flows",
        json,
        lines: lines.chain([summary]).collect(),
        clean: errors.is_empty(),
    })
}

pub fn execute(flags: Flags) -> anyhow::Result<ExitCode> {
    let mut reports = Vec::new();
    let sources = flags.rules.sources();
    if !sources.is_empty() || sources.config.is_some() {
        reports.push(check_rules(&flags)?);
    }
    if let Some(path) = &flags.flows {
        reports.push(check_flows(path, &flags.ports)?);
    }
    let clean = reports.iter().all(|report| report.clean);
    let text = if flags.json {
        let all = reports
            .into_iter()
            .map(|report| (report.kind.into(), report.json));
        format!("{:#}\n", Value::Object(all.collect()))
    } else {
        let lines = reports.iter().flat_map(|report| &report.lines);
        lines.map(|line| format!("{line}\n")).collect()
    };
    super::print(&text)?;
    Ok(if clean {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}
