//! The `lro` command: starts, waits on, resumes and cancels a long-running operation at any URL.

mod args;
mod input;
mod outcome;
mod output;
#[path = "../../part_file.rs"]
mod part_file;
mod protocols;
mod report;
mod setup;

use std::process::ExitCode;

use lro::{Error, ErrorKind, Handle, HttpPoller, Response, Result};

use self::{
    args::{Args, Command, Job},
    outcome::{Outcome, Reached},
    report::Reporter,
};

#[tokio::main(flavor = "current_thread")]
pub async fn main() -> ExitCode {
    let args = Args::read();
    let job = match &args.command {
        Command::Protocols(wanted) => {
            return protocols::print(wanted.name.as_deref(), wanted.schema);
        }
        Command::Job(job) => job,
    };
    let (reporter, mut handle) = (Reporter::new(args.json, args.output.takes_stdout()), None);
    let outcome = run(&args, job, &reporter, &mut handle).await;
    let token = match (&outcome, handle) {
        (Err(error), None) => error.token().cloned().map(Ok),
        (_, handle) => handle.as_ref().map(Handle::token),
    };
    let outcome = Outcome::of(outcome, token, &args.output);
    reporter.end(&outcome);
    let as_asked = match outcome.name {
        "succeeded" | "detached" => true,
        "canceled" => matches!(job, Job::Cancel(_)),
        _ => false,
    };
    if as_asked { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

async fn run(
    args: &Args,
    job: &Job,
    reporter: &Reporter,
    handle: &mut Option<Handle>,
) -> Result<Reached> {
    output::check(&args.output)?;
    let poller = open(args, job).await?;
    *handle = Some(poller.handle());
    let interrupted = async {
        if tokio::signal::ctrl_c().await.is_err() {
            std::future::pending().await
        }
    };
    tokio::select! {
        outcome = follow(poller, args, job, reporter) => outcome,
        () = interrupted => Err(Error::new(ErrorKind::Stopped, "interrupted; the operation goes on")),
    }
}

async fn open(args: &Args, job: &Job) -> Result<HttpPoller<Response>> {
    let client = setup::client(args, job)?;
    match job {
        Job::Start(start) => {
            let begin = client.begin(setup::start_request(&client, start, &args.headers)?);
            in_time(args, begin, "timed out with no reply; the operation may have started").await
        }
        Job::Wait(wait) => match &wait.url {
            Some(url) => client.attach_url(url),
            None => client.attach(),
        },
        Job::Status(saved) => {
            in_time(args, client.status(&input::token(&saved.token)?), "timed out with no reply")
                .await
        }
        Job::Resume(saved) | Job::Cancel(saved) => client.resume(&input::token(&saved.token)?),
    }
}

async fn follow(
    mut poller: HttpPoller<Response>,
    args: &Args,
    job: &Job,
    reporter: &Reporter,
) -> Result<Reached> {
    match job {
        Job::Start(start) if start.follow.detach => return Ok(Reached::Detached),
        Job::Wait(wait) if wait.follow.detach => return Ok(Reached::Detached),
        Job::Status(_) => {
            reporter.status(poller.status(), poller.last_progress());
            if !poller.status().is_final() {
                return Ok(Reached::Detached);
            }
        }
        Job::Cancel(_) => {
            in_time(args, poller.handle().cancel(), "timed out asking to cancel").await?
        }
        _ => {}
    }
    if let Some(timeout) = args.timeout {
        poller = poller.with_timeout(timeout);
    }
    let shown = reporter.clone();
    let poller = poller.on_progress(move |step| shown.progress(step));
    if args.output.is_wanted() {
        return output::write(poller, &args.output, reporter).await.map(|()| Reached::Written);
    }
    poller.await.map(Reached::Result)
}

/// Applies `--timeout` to a request that comes before the wait.
async fn in_time<T>(
    args: &Args,
    request: impl Future<Output = Result<T>>,
    late: &str,
) -> Result<T> {
    let Some(limit) = args.timeout else { return request.await };
    let outcome = tokio::time::timeout(limit, request).await;
    outcome.unwrap_or_else(|_| Err(Error::new(ErrorKind::TimedOut, late)))
}
