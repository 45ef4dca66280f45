//! `weir generate`: shell completions and man pages, made from the flags themselves.

use std::fs;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap_complete::Shell;

#[derive(clap::Subcommand)]
pub enum Product {
    /// Prints the completions for a shell
    Completions {
        /// The shell that will read them
        shell: Shell,
    },
    /// Writes a man page for each command into a folder
    Man {
        /// It is made if need be
        folder: PathBuf,
    },
}

pub fn execute(product: Product, mut command: clap::Command) -> Result<ExitCode> {
    match product {
        Product::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command, "weir", &mut script);
            super::print(&String::from_utf8(script)?)?;
        }
        Product::Man { folder } => fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(command, &folder))
            .with_context(|| format!("cannot write in {}", folder.display()))?,
    }
    Ok(ExitCode::SUCCESS)
}
