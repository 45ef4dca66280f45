//! `weir doctor`: says whether `weir run` with the same flags would work well here.

use std::fmt::Write;
use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::builder::Resettable;
use weir_runtime::preflight::{self, Finding, Level};

use super::run;

#[derive(clap::Args)]
#[group(id = "doctor")]
#[command(mut_arg("ports", |flag| flag.required_unless_present(Resettable::Reset)))]
pub struct Flags {
    #[command(flatten)]
    run: run::Flags,

    /// Prints the findings as JSON
    #[arg(long, help_heading = "Output")]
    json: bool,
}

pub fn execute(flags: Flags) -> Result<ExitCode> {
    let database = flags.run.ovsdb();
    let settings = flags.run.settings_or_exit();
    ensure!(
        !settings.takes_over,
        "--takeover: the ports and addresses of a running weir cannot be tried; `weir check` tries its successor's files"
    );
    let mut findings = preflight::examine(&settings.plan());
    findings.extend(database.iter().flat_map(preflight::examine_database));
    // DPDK answers bad arguments with its usage, which must not join the findings.
    let mut stdout = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    nix::unistd::dup2_stdout(File::create("/dev/null")?)?;
    findings.extend(weir_runtime::dry_run(&settings));
    super::print_to(
        &mut stdout,
        &match flags.json {
            true => serde_json::to_string_pretty(&findings)? + "\n",
            false => text(&findings)?,
        },
    )?;
    let failed = (findings.iter()).any(|finding| finding.level == Level::Failure);
    Ok(ExitCode::from(u8::from(failed)))
}

fn text(findings: &[Finding]) -> Result<String> {
    let mut text = String::new();
    for finding in findings {
        let level = format!("{:?}", finding.level).to_lowercase();
        writeln!(text, "{level:8} {}: {}", finding.subject, finding.text)?;
        if let Some(remedy) = &finding.remedy {
            writeln!(text, "{:8} to mend it: {remedy}", "")?;
        }
    }
    Ok(text)
}
