//! The `lro` command: starts, waits on, resumes and cancels a long-running operation at any URL.

mod advice;
mod args;
mod context;
mod input;
mod job;
mod open;
mod outcome;
mod output;
mod pairs;
#[path = "../../part_file.rs"]
mod part_file;
mod protocols;
mod report;
mod run;
mod setup;
mod signals;
mod sink;
mod start;
mod stop;
mod time;
mod token_file;
mod values;
mod wait;

use std::{
    io::{self, Write},
    process::ExitCode,
};

use clap::{CommandFactory, Parser, error::ErrorKind};
use lro::Result;

use self::{
    args::{Args, Command},
    job::{Action, Job},
};

pub fn main() -> ExitCode {
    execute(&Args::parse()).unwrap_or_else(|error| {
        _ = writeln!(io::stderr(), "{error:#}");
        ExitCode::FAILURE
    })
}

fn execute(args: &Args) -> Result<ExitCode> {
    let job = match &args.command {
        Command::Start(start) => Job::start(start),
        Command::Wait(wait) => Job::wait(wait),
        Command::Resume(saved) => Job::saved(saved, Action::Wait),
        Command::Status(saved) => Job::saved(saved, Action::Status),
        Command::Cancel(cancel) => Job::cancel(cancel, args),
        Command::Protocols(wanted) => {
            return print(protocols::text(wanted.name.as_deref(), wanted.schema)?.as_bytes());
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Args::command(), "lro", &mut script);
            return print(&script);
        }
    };
    if let Some(mistake) = job.mistake(args) {
        Args::command().error(ErrorKind::ArgumentConflict, mistake).exit();
    }
    run::run(args, &job)
}

/// A reader such as `head` may have had enough, which is no error here.
fn print(text: &[u8]) -> Result<ExitCode> {
    match io::stdout().write_all(text).and_then(|()| io::stdout().flush()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(sink::unwritable(None, cause))
        }
        _ => Ok(ExitCode::SUCCESS),
    }
}
