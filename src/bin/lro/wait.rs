//! The wait for the ending, and the cancel that a signal or the timeout can lead to.

use std::{
    future::ready,
    pin::{Pin, pin},
    sync::Arc,
    time::Duration,
};

use lro::{Error, ErrorKind, Handle, HttpPoller, Response, Result, Status, Token};
use tokio::time::sleep;

use super::{
    args::{Args, Event},
    job::{Action, Job},
    outcome::Reached,
    output,
    report::Reporter,
    signals::Signals,
    stop::{Stop, briefly},
    token_file::TokenFile,
};

pub struct Waiting<'a> {
    pub args: &'a Args,
    pub job: &'a Job<'a>,
    pub reporter: &'a Reporter,
    pub signals: &'a Signals,
    pub token_file: Option<&'a Arc<TokenFile>>,
}

impl Waiting<'_> {
    pub async fn follow(
        &self,
        poller: HttpPoller<Response>,
        is_result_known: bool,
    ) -> Result<Reached> {
        let (handle, poller) = (poller.handle(), self.prepared(poller)?);
        if self.job.action == Action::Cancel {
            tokio::select! {
                asked = handle.cancel() => asked?,
                stop = Stop::next(self.signals, self.args.timeout) => {
                    return Err(self.explained(stop.error(" asking to cancel")));
                }
            }
        }
        let mut work = pin!(self.work(poller, is_result_known));
        // The poller goes first, because its own timeout says more than this one.
        let stop = tokio::select! {
            biased;
            reached = &mut work => return reached.map_err(|error| self.explained(error)),
            stop = Stop::next(self.signals, self.args.timeout) => stop,
        };
        let error = if self.cancels_on(stop.event()) && !handle.status().is_final() {
            match self.cancel(stop, &handle, work).await {
                Ok(ending) => return ending,
                Err(error) => error,
            }
        } else {
            stop.error(&format!("; {}", state_of(&handle)))
        };
        Err(self.explained(error))
    }

    fn cancels_on(&self, event: Event) -> bool {
        self.args.script.cancel_on.contains(&event)
    }

    fn prepared(&self, poller: HttpPoller<Response>) -> Result<HttpPoller<Response>> {
        let reporter = self.reporter.clone();
        let mut poller = poller.on_progress(move |step| reporter.progress(step));
        if let Some(timeout) = self.args.timeout.filter(|_| !self.cancels_on(Event::Timeout)) {
            poller = poller.with_timeout(timeout);
        }
        let Some(file) = self.token_file.cloned() else { return Ok(poller) };
        // A cancel comes before the poller's first call.
        if let Ok(token) = poller.token() {
            file.save(&token)?;
        }
        let reporter = self.reporter.clone();
        Ok(poller.on_token(move |token: Result<Token>| {
            // Without a token, waiting on is the only way not to lose the job.
            let go_on =
                |error| reporter.say(&format!("the token file is not up to date: {error:#}"));
            ready(token.map_err(go_on).map_or(Ok(()), |token| file.save(&token)))
        }))
    }

    async fn work(&self, poller: HttpPoller<Response>, is_result_known: bool) -> Result<Reached> {
        if self.job.action == Action::Status && !is_result_known {
            self.reporter.status(poller.status(), poller.last_progress());
            if !poller.status().is_final() {
                return Ok(Reached::Detached);
            }
        }
        if self.job.detaches {
            return Ok(Reached::Detached);
        }
        if self.args.output.is_wanted() {
            output::write(poller, &self.args.output, self.reporter).await?;
            return Ok(Reached::Written);
        }
        poller.await.map(Reached::Result)
    }

    /// Gives the ending if it comes in time, and otherwise the error that says where things stand.
    async fn cancel(
        &self,
        stop: Stop,
        handle: &Handle,
        work: Pin<&mut impl Future<Output = Result<Reached>>>,
    ) -> Result<Result<Reached>> {
        self.reporter.say(&stop.error("; asking the service to cancel").to_string());
        let mut answer = None;
        let ending = async {
            // A refusal may only mean that the operation has just ended, so the wait goes on.
            match answer.insert(handle.cancel().await) {
                Err(refusal) if refusal.kind() == ErrorKind::Unsupported => None,
                _ => tokio::select! {
                    ending = work => Some(ending),
                    () = keep_waking(handle) => None,
                },
            }
        };
        let further_signal = async {
            match stop {
                Stop::Signal(_) => self.signals.second().await,
                Stop::Timeout(_) => self.signals.first().await,
            }
        };
        let fault = match briefly(ending, further_signal).await.flatten() {
            Some(Err(error)) if !error.is_final() => Some(error),
            Some(ending) => return Ok(ending),
            None => None,
        };
        let (state, cause) = match answer {
            _ if handle.status().is_final() => (state_of(handle), fault),
            Some(Ok(())) => {
                ("the service accepted a cancel, but has not yet reported an ending", fault)
            }
            Some(Err(refusal)) => (state_of(handle), Some(refusal)),
            None => ("the cancel was not answered, so the operation may go on", None),
        };
        Err(cause.into_iter().fold(stop.error(&format!("; {state}")), Error::with_source))
    }

    /// A poller knows of a fault only once its request's own retries are spent.
    fn explained(&self, error: Error) -> Error {
        if error.kind() == ErrorKind::TimedOut {
            self.reporter.with_last_fault(error)
        } else {
            error
        }
    }
}

fn state_of(handle: &Handle) -> &'static str {
    match handle.status() {
        Status::Succeeded => "the operation succeeded, but its result is not whole",
        Status::Failed => "the operation failed, but its reason has not been read",
        Status::Canceled => "the operation was canceled, but its reason has not been read",
        _ => "the operation goes on",
    }
}

/// After a long wait the next poll may be a minute away, and the ending is expected now.
async fn keep_waking(handle: &Handle) {
    loop {
        handle.wake();
        sleep(Duration::from_secs(1)).await;
    }
}
