//! `ringward completions`.

use std::io::Write;

use clap_complete::Shell;

use crate::output::Stdout;

const EXAMPLES: &str = "\
Examples:
  source <(ringward completions bash)
  ringward completions zsh > ~/.zfunc/_ringward
  ringward completions fish > ~/.config/fish/completions/ringward.fish";

/// Print a completion script for a shell
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The shell that will read the script
    shell: Shell,
}

pub fn run(args: Args, mut command: clap::Command) -> anyhow::Result<()> {
    // The generator panics when it cannot write, so it gets no pipe to write to.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "ringward", &mut script);
    let mut out = Stdout::new();
    out.write_all(&script)?;
    Ok(out.flush()?)
}
