//! Starts, resumes and cancels a long-running operation at any URL.
//!
//!     cargo run --example cli -- start POST https://host/jobs -d '{"size": 3}' --bearer "$TOKEN"

mod args;
mod report;

use std::process::ExitCode;

use clap::Parser;
use lro::{Error, ErrorKind, HttpPoller, Response, Result};

use crate::{
    args::{Args, Command},
    report::{Outcome, Reporter},
};

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let args = Args::parse();
    let reporter = Reporter::new(args.json);
    let (outcome, token) = match open(&args).await {
        Ok(poller) => {
            let handle = poller.handle();
            (follow(poller, &args, &reporter).await, Some(handle.token()))
        }
        Err(error) => (Err(error), None),
    };
    let outcome = Outcome::of(outcome, token);
    reporter.end(&outcome);
    let as_asked = match outcome.name {
        "succeeded" | "detached" => true,
        "canceled" => matches!(args.command, Command::Cancel { .. }),
        _ => false,
    };
    if as_asked { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

async fn open(args: &Args) -> Result<HttpPoller<Response>> {
    let client = args.client()?;
    match &args.command {
        Command::Start(start) => {
            let client = start.follow.with_variables(client.with_protocol(start.protocol()?))?;
            let begin = client.begin(start.request(&client, &args.headers)?);
            args.in_time(begin, "timed out with no reply; the operation may have started").await
        }
        Command::Wait(wait) => {
            let client =
                wait.follow.with_variables(client.with_protocol(wait.follow.protocol()?))?;
            match &wait.url {
                Some(url) => client.attach_url(url),
                None => client.attach(),
            }
        }
        Command::Resume { token } | Command::Cancel { token } => {
            client.resume(&args::token(token)?)
        }
    }
}

/// The result, or `None` if the operation is left to itself.
async fn follow(
    mut poller: HttpPoller<Response>,
    args: &Args,
    reporter: &Reporter,
) -> Result<Option<Response>> {
    let interrupted = async {
        if tokio::signal::ctrl_c().await.is_err() {
            std::future::pending().await
        }
    };
    let wait = async {
        match &args.command {
            Command::Start(start) if start.follow.detach => return Ok(None),
            Command::Wait(wait) if wait.follow.detach => return Ok(None),
            Command::Cancel { .. } => {
                args.in_time(poller.handle().cancel(), "timed out asking to cancel").await?;
            }
            _ => {}
        }
        if let Some(timeout) = args.timeout {
            poller = poller.with_timeout(timeout);
        }
        let reporter = reporter.clone();
        poller.on_progress(move |step| reporter.progress(step)).await.map(Some)
    };
    tokio::select! {
        outcome = wait => outcome,
        () = interrupted => Err(Error::new(ErrorKind::Stopped, "interrupted; the operation goes on")),
    }
}
