//! `twinfer completions`: a completion script for the user's shell.

use clap_complete::Shell;

use crate::error::Error;
use crate::terminal;

/// Print a completion script for a shell
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  twinfer completions bash > ~/.local/share/bash-completion/completions/twinfer
  twinfer completions fish > ~/.config/fish/completions/twinfer.fish")]
pub(crate) struct Args {
    /// The shell to write for
    shell: Shell,
}

pub(crate) fn run(args: Args, mut cli: clap::Command) -> Result<(), Error> {
    // Into memory first, because clap_complete panics if a write fails.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut cli, "twinfer", &mut script);
    terminal::print(String::from_utf8_lossy(&script).trim_end())
}
