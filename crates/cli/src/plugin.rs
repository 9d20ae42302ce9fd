//! Use as `kubectl ringward`: kubectl runs any program on the PATH that is called `kubectl-ringward`.

use std::path::Path;

use clap::Command;

/// Makes usage lines and examples name the command the way that it was typed.
pub fn adapt(command: Command) -> Command {
    let program = std::env::args_os().next().unwrap_or_default();
    if Path::new(&program).file_name().is_some_and(|name| name == "kubectl-ringward") {
        with_kubectl_examples(command.bin_name("kubectl ringward"))
    } else {
        command
    }
}

fn with_kubectl_examples(command: Command) -> Command {
    let command = match command.get_after_help().map(ToString::to_string) {
        // Completion scripts are for the plain name only.
        Some(examples) if command.get_name() != "completions" => command.after_help(
            examples
                .replace("  ringward ", "  kubectl ringward ")
                .replace("| ringward ", "| kubectl ringward "),
        ),
        _ => command,
    };
    command.mut_subcommands(with_kubectl_examples)
}
