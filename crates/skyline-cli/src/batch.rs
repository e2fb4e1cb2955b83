//! Runs `-c`, `-f` and piped statements, up to the first error.

use std::{fs, io};

use crate::arguments::{Options, ScriptSource};
use crate::failure::Failure;
use crate::interrupt::Interrupts;
use crate::runtime::Runtime;
use crate::script::Script;
use crate::shell::Shell;

pub(crate) fn run(
    runtime: &Runtime,
    options: &Options,
    sources: &[ScriptSource],
    stdin_is_data: bool,
) -> Result<(), Failure> {
    let mut interrupts = Interrupts::ending_the_process()?;
    runtime.run(async || {
        let all = async {
            let mut shell = Shell::open(options, stdin_is_data).await?;
            for source in sources {
                shell.run(&read(source)?).await?;
            }
            Ok(())
        };
        interrupts.cancelling(all).await
    })
}

fn read(source: &ScriptSource) -> Result<Script, Failure> {
    match source {
        ScriptSource::Command(text) => Ok(Script::unnamed(text)),
        ScriptSource::File(path) => {
            Script::read(path.display().to_string(), fs::read_to_string(path))
        }
        ScriptSource::Stdin => Script::read("<stdin>".to_owned(), io::read_to_string(io::stdin())),
    }
}
