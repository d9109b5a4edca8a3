//! The wait for the ending, and the cancel that a signal or the timeout can lead to.

use std::{
    future::ready,
    pin::{Pin, pin},
    time::Duration,
};

use lro::{Error, ErrorKind, Handle, HttpPoller, Response, Result, Status, Token};
use tokio::time::sleep;

use super::{
    args::Event, context::Context, job::Action, open::Opened, outcome::Reached, output, stop::Stop,
};

pub async fn wait(context: &Context<'_>, Opened { poller, detaches }: Opened) -> Result<Reached> {
    let Context { args, job, signals, .. } = context;
    let (handle, poller) = (poller.handle(), prepared(context, poller));
    if job.action == Action::Cancel {
        tokio::select! {
            asked = handle.cancel() => asked?,
            stop = Stop::next(signals, args.timeout) => {
                return Err(context.explained(stop.error(" asking to cancel")));
            }
        }
    }
    // A signal that came during the start may still have to cancel.
    if detaches && signals.so_far().is_none() {
        return Ok(Reached::Detached);
    }
    context.is_waiting.set(true);
    let mut work = pin!(finish(context, poller));
    // The poller goes first, because its own timeout says more than this one.
    let reached = tokio::select! {
        biased;
        reached = &mut work => reached,
        stop = Stop::next(signals, args.timeout) => {
            if args.script.cancel_on.contains(&stop.event()) && !handle.status().is_final() {
                cancel(context, stop, &handle, work).await
            } else {
                Err(stopped(stop, handle.status()))
            }
        }
    };
    reached.map_err(|error| context.explained(error))
}

fn prepared(context: &Context<'_>, poller: HttpPoller<Response>) -> HttpPoller<Response> {
    let Context { args, reporter, token_file, .. } = context;
    let (shown, reporter) = (reporter.clone(), reporter.clone());
    let mut poller = poller.on_progress(move |step| shown.progress(step));
    if let Some(timeout) = args.timeout.filter(|_| !args.script.cancel_on.contains(&Event::Timeout))
    {
        poller = poller.with_timeout(timeout);
    }
    let Some(file) = token_file.clone() else { return poller };
    poller.on_token(move |token: Result<Token>| {
        // Without a token, waiting on is the only way not to lose the job.
        let go_on = |error| reporter.say(&format!("the token file is not up to date: {error:#}"));
        ready(token.map_err(go_on).map_or(Ok(()), |token| file.save(&token)))
    })
}

async fn finish(context: &Context<'_>, poller: HttpPoller<Response>) -> Result<Reached> {
    if context.args.output.is_wanted() {
        output::write(poller, &context.args.output, &context.reporter).await?;
        return Ok(Reached::Written);
    }
    poller.await.map(Reached::Result)
}

/// Gives the ending if it comes in time, and otherwise an error that says where things stand.
async fn cancel(
    context: &Context<'_>,
    stop: Stop,
    handle: &Handle,
    work: Pin<&mut impl Future<Output = Result<Reached>>>,
) -> Result<Reached> {
    context.reporter.say(&stop.error("; asking the service to cancel").to_string());
    let grace = context.signals.grace();
    let Some(answer) = grace.allow(handle.cancel()).await else {
        return Err(stop.error("; the cancel was not answered, so the operation may go on"));
    };
    // A refusal may only mean that the operation has just ended, so the wait goes on.
    let fault = match &answer {
        Err(refusal) if refusal.kind() == ErrorKind::Unsupported => None,
        _ => match grace.allow(with_wakes(work, handle)).await {
            Some(Err(error)) if !error.is_final() => Some(error),
            Some(ending) => return ending,
            None => None,
        },
    };
    let (error, cause) = match answer {
        _ if handle.status().is_final() => (stopped(stop, handle.status()), fault),
        Ok(()) => (
            stop.error("; the service accepted a cancel, but has not yet reported an ending"),
            fault,
        ),
        Err(refusal) => (stopped(stop, handle.status()), Some(refusal)),
    };
    Err(cause.into_iter().fold(error, Error::with_source))
}

/// After a long wait the next poll may be a minute away, and the ending is expected now.
async fn with_wakes<T>(mut work: Pin<&mut impl Future<Output = T>>, handle: &Handle) -> T {
    loop {
        handle.wake();
        tokio::select! {
            done = &mut work => return done,
            () = sleep(Duration::from_secs(1)) => {}
        }
    }
}

fn stopped(stop: Stop, status: Status) -> Error {
    let (kind, ending) = match status {
        Status::Failed => (ErrorKind::Failed, "the operation failed"),
        Status::Canceled => (ErrorKind::Canceled, "the operation was canceled"),
        Status::Succeeded => {
            return stop.error("; the operation succeeded, but its result is not whole");
        }
        _ => return stop.error("; the operation goes on"),
    };
    match stop {
        // As under the poller's own timeout, an ending stands without its reason.
        Stop::Timeout(_) => Error::new(kind, ending).with_source(stop.error("")),
        Stop::Signal(_) => stop.error(&format!("; {ending}, but its reason has not been read")),
    }
}
