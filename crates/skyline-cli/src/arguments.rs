//! The command line.

use std::net::IpAddr;
use std::path::PathBuf;

use clap::{ArgMatches, Args, CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::output::Format;

/// What the user asked for.
pub(crate) struct Arguments {
    pub(crate) options: Options,
    /// The `-c` and `-f` flags, in the order given.
    pub(crate) sources: Vec<ScriptSource>,
    pub(crate) server: Option<Server>,
}

/// A server to run in place of a shell. It needs the cargo feature `cluster`.
#[derive(Subcommand)]
pub(crate) enum Server {
    /// Run a cluster's scheduler
    Scheduler {
        /// The port to listen on
        #[arg(long, default_value_t = 50050)]
        port: u16,

        #[command(flatten)]
        network: Network,
    },
    /// Run one of a cluster's executors
    Executor {
        /// The scheduler to work for
        #[arg(long, value_name = "HOST:PORT")]
        scheduler: String,

        /// The port to listen on; it takes the next one too
        #[arg(long, default_value_t = 50051)]
        port: u16,

        #[command(flatten)]
        network: Network,

        /// How many tasks to run at once [default: one for each core]
        #[arg(long)]
        cores: Option<usize>,

        /// Bound the memory of all its tasks, as in 500M or 2G
        #[arg(short, long, value_name = "SIZE", value_parser = byte_size)]
        memory_limit: Option<usize>,
    },
}

/// Where a server listens.
#[derive(Args)]
pub(crate) struct Network {
    /// The address to listen on; whoever can reach it can read this user's files
    #[arg(long, value_name = "IP", default_value = "127.0.0.1")]
    pub(crate) bind: IpAddr,

    /// The name by which other machines reach this one [default: the address of --bind]
    #[arg(long, value_name = "NAME")]
    pub(crate) host: Option<String>,
}

/// Where statements come from, other than the prompt.
pub(crate) enum ScriptSource {
    Command(String),
    File(PathBuf),
    Stdin,
}

/// How a session is set up.
#[derive(Args)]
pub(crate) struct Options {
    /// CSV, xlsx, Parquet, JSON or Arrow files, folders or URLs; each becomes a table named after its stem
    #[arg(value_name = "FILE")]
    pub(crate) files: Vec<String>,

    #[command(flatten)]
    pub(crate) presentation: Presentation,

    /// Bound the memory that queries may reserve, as in 500M or 2G
    #[arg(short, long, value_name = "SIZE", value_parser = byte_size)]
    pub(crate) memory_limit: Option<usize>,

    /// Bound the temporary files of queries that exceed their memory
    #[arg(short, long, value_name = "SIZE", default_value = "100G", value_parser = byte_size)]
    pub(crate) disk_limit: usize,

    /// Run queries on the cluster of this scheduler
    #[arg(long, value_name = "HOST:PORT")]
    pub(crate) cluster: Option<String>,
}

/// What `\pset` and `\quiet` can change.
#[derive(Args, Clone, Copy)]
pub(crate) struct Presentation {
    /// How to print results
    #[arg(long, value_enum, default_value_t = Format::Table, ignore_case = true)]
    pub(crate) format: Format,

    /// The most rows that the table format shows, or `inf`
    #[arg(long = "maxrows", value_name = "ROWS", default_value = "40", value_parser = row_limit)]
    pub(crate) max_rows: usize,

    /// Leave only errors and warnings on standard error
    #[arg(short, long)]
    pub(crate) quiet: bool,
}

/// A SQL shell with SKYLINE OF and STOP AFTER.
///
/// Without -c or -f, statements come from piped input, or else from a prompt.
/// With either, piped input is data: the table `stdin`.
#[derive(Parser)]
#[command(
    name = "skyline",
    version,
    args_conflicts_with_subcommands = true,
    disable_help_subcommand = true
)]
struct Flags {
    /// Run these statements and exit; may repeat
    // A statement may begin with a `--` comment.
    #[arg(short, long, value_name = "SQL", allow_hyphen_values = true)]
    command: Vec<String>,

    /// Run the statements in this file and exit; may repeat
    #[arg(short, long, value_name = "SCRIPT")]
    file: Vec<PathBuf>,

    #[command(flatten)]
    options: Options,

    #[command(subcommand)]
    server: Option<Server>,
}

impl Arguments {
    /// Exits on a usage error, `--help` or `--version`.
    pub(crate) fn from_command_line() -> Self {
        let matches = Flags::command().get_matches();
        let flags = Flags::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());

        // Each flag's values are collected apart; their positions restore the order between them.
        let commands = flags.command.into_iter().map(ScriptSource::Command);
        let files = flags.file.into_iter().map(ScriptSource::File);
        let mut sources: Vec<_> = positions(&matches, "command").zip(commands).collect();
        sources.extend(positions(&matches, "file").zip(files));
        sources.sort_by_key(|(position, _)| *position);

        Self {
            options: flags.options,
            server: flags.server,
            sources: sources.into_iter().map(|(_, source)| source).collect(),
        }
    }
}

/// Where each value of `flag` stands on the command line.
fn positions(matches: &ArgMatches, flag: &str) -> impl Iterator<Item = usize> {
    matches.indices_of(flag).into_iter().flatten()
}

pub(crate) fn row_limit(text: &str) -> Result<usize, &'static str> {
    match text.to_ascii_lowercase().as_str() {
        "inf" | "infinite" | "none" => Ok(usize::MAX),
        number => number
            .parse()
            .or(Err("expected a number of rows, or `inf`")),
    }
}

/// Parses a size such as `500M`. Every unit is a power of 1024.
fn byte_size(text: &str) -> Result<usize, &'static str> {
    const EXPECTED: &str = "expected a size such as 500M or 1.5G";
    let number = text.trim_end_matches(char::is_alphabetic);
    let power = match text[number.len()..].to_ascii_uppercase().as_str() {
        "" | "B" => 0,
        "K" | "KB" | "KIB" => 1,
        "M" | "MB" | "MIB" => 2,
        "G" | "GB" | "GIB" => 3,
        "T" | "TB" | "TIB" => 4,
        _ => return Err(EXPECTED),
    };
    let bytes = number.trim().parse::<f64>().or(Err(EXPECTED))? * 1024_f64.powi(power);
    (bytes >= 1.0).then_some(bytes as usize).ok_or(EXPECTED)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_binary_units_in_any_case() {
        assert_eq!(byte_size("500M"), Ok(500 << 20));
        assert_eq!(byte_size("1.5gb"), Ok(3 << 29));
        assert_eq!(byte_size("4096"), Ok(4096));
        for nonsense in ["", "M", "0", "-1G", "5X", "NaN", "inf", "5é"] {
            assert!(byte_size(nonsense).is_err(), "{nonsense}");
        }
    }
}
