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
mod sink;

use std::{process::ExitCode, time::Duration};

use lro::{Error, ErrorKind, Handle, HttpPoller, Response, Result, Status};

use self::{
    args::{Args, Command, Job},
    outcome::{Outcome, Reached, is_too_long},
    report::Reporter,
};

pub fn main() -> ExitCode {
    let args = Args::read();
    let runtime = match tokio::runtime::Builder::new_current_thread().enable_all().build() {
        Ok(runtime) => runtime,
        Err(error) => {
            eprintln!("could not start a runtime: {error}");
            return ExitCode::FAILURE;
        }
    };
    let code = runtime.block_on(execute(args));
    // A write to a file gets time to end, so that its part is removed. One to a pipe may never finish.
    runtime.shutdown_timeout(Duration::from_secs(1));
    code
}

async fn execute(args: Args) -> ExitCode {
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
    let (poller, has_file) = match open(args, job).await {
        // The reply to the one poll of `status` was the result itself.
        Err(error) if args.output.file.is_some() && is_too_long(&error) => {
            let token = error.token().ok_or_else(|| error.clone())?;
            (setup::client(args, job)?.resume(token)?, true)
        }
        opened => (opened?, false),
    };
    let handle = handle.insert(poller.handle());
    let interrupted = async {
        if tokio::signal::ctrl_c().await.is_err() {
            std::future::pending().await
        }
        match handle.status() {
            Status::Succeeded => {
                "interrupted; the operation succeeded, but its result is not whole"
            }
            _ => "interrupted; the operation goes on",
        }
    };
    let work = async {
        if has_file || is_to_be_awaited(&poller, args, job, reporter).await? {
            return finish(poller, args, reporter).await;
        }
        Ok(Reached::Detached)
    };
    tokio::select! {
        outcome = work => outcome,
        message = interrupted => Err(Error::new(ErrorKind::Stopped, message)),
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

/// Does what this command does before the wait, and tells whether there is to be one.
async fn is_to_be_awaited(
    poller: &HttpPoller<Response>,
    args: &Args,
    job: &Job,
    reporter: &Reporter,
) -> Result<bool> {
    Ok(match job {
        Job::Start(start) => !start.follow.detach,
        Job::Wait(wait) => !wait.follow.detach,
        Job::Resume(_) => true,
        Job::Status(_) => {
            reporter.status(poller.status(), poller.last_progress());
            poller.status().is_final()
        }
        Job::Cancel(_) => {
            in_time(args, poller.handle().cancel(), "timed out asking to cancel").await?;
            true
        }
    })
}

async fn finish(
    mut poller: HttpPoller<Response>,
    args: &Args,
    reporter: &Reporter,
) -> Result<Reached> {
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
