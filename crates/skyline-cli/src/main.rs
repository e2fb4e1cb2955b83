//! `skyline`: a SQL shell with `SKYLINE OF` and `STOP AFTER`, over files.
//!
//! Text comes from [`batch`] or [`repl`], and is cut into statements and [`commands`] by [`script`].
//! The [`shell`] runs them in a session of the crate `skyline-session`, and prints through [`output`].
//!
//! `arguments` reads the command line, `runtime` has the threads, and `cluster` attaches to or
//! serves a cluster. `interrupt` handles Ctrl-C, `progress` draws a bar, `failure` reports errors,
//! and `terminal` knows sizes and colours.

mod arguments;
mod batch;
#[cfg_attr(not(feature = "cluster"), path = "no_cluster.rs")]
mod cluster;
mod commands;
mod failure;
mod interrupt;
mod output;
mod progress;
mod repl;
mod runtime;
mod script;
mod shell;
mod terminal;

use std::io;
use std::io::IsTerminal;
use std::process::ExitCode;

use crate::arguments::{Arguments, ScriptSource};
use crate::failure::Failure;
use crate::runtime::Runtime;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    match run(&Arguments::from_command_line()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            failure.report();
            failure.exit_code()
        }
    }
}

fn run(arguments: &Arguments) -> Result<(), Failure> {
    let runtime = Runtime::start()?;
    let Arguments {
        options,
        sources,
        server,
    } = arguments;
    if let Some(server) = server {
        return runtime.run(async || cluster::serve(server).await);
    }
    let piped = !io::stdin().is_terminal();
    match (sources.is_empty(), piped) {
        (true, false) => repl::run(&runtime, options),
        // The piped text is the script, so it cannot also be the table `stdin`.
        (true, true) => batch::run(&runtime, options, &[ScriptSource::Stdin], false),
        // With `-c` or `-f`, piped input is the table `stdin`.
        (false, _) => batch::run(&runtime, options, sources, piped),
    }
}
