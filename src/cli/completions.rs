//! The `completions` command.

use clap::CommandFactory;
use clap_complete::Shell;

use super::output::print;
use super::{Cli, Failure};

/// Print the script that completes provisiond's commands in a shell
#[derive(clap::Args)]
#[command(after_help = "Examples:
  provisiond completions bash > ~/.local/share/bash-completion/completions/provisiond
  provisiond completions zsh > ~/.zfunc/_provisiond
  provisiond completions fish > ~/.config/fish/completions/provisiond.fish")]
pub(super) struct Args {
    /// The shell to write it for
    shell: Shell,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    // The generator panics when its output is closed, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "provisiond", &mut script);
    print(String::from_utf8_lossy(&script).trim_end())
}
