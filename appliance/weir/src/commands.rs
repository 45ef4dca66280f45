//! The subcommands, a module each.

pub mod cache_sim;
pub mod check;
pub mod ctl;
pub mod doctor;
pub mod generate;
pub mod run;
pub mod scan;
mod tap;
pub mod top;
pub mod trace;

use std::io::{self, Write};

/// Writes a command's result. A reader that has had enough, such as `head`, is no failure.
fn print(text: &str) -> io::Result<()> {
    print_to(&mut io::stdout(), text)
}

fn print_to(output: &mut impl Write, text: &str) -> io::Result<()> {
    match output.write_all(text.as_bytes()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome,
    }
}
