//! One run of a job's command, from the token file to the exit code.

use std::{process::ExitCode, sync::Arc, time::Duration};

use lro::{Error, ErrorKind, Handle, Result};

use super::{
    advice,
    args::Args,
    input::mistake,
    job::Job,
    open::Opening,
    outcome::{Outcome, Reached},
    output,
    report::Reporter,
    signals::Signals,
    token_file::TokenFile,
    wait::Waiting,
};

struct Run<'a> {
    args: &'a Args,
    job: &'a Job<'a>,
    reporter: Reporter,
    signals: Signals,
    token_file: Option<Arc<TokenFile>>,
    /// Of the operation, as soon as there is one.
    handle: Option<Handle>,
}

pub fn run(args: &Args, job: &Job) -> Result<ExitCode> {
    let no_threads =
        |cause| Error::new(ErrorKind::Other, "could not start a runtime").with_source(cause);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let (runtime, reporter) =
        (runtime.map_err(no_threads)?, Reporter::new(args).map_err(no_threads)?);
    let mut run =
        Run { args, job, reporter, signals: Signals::default(), token_file: None, handle: None };
    runtime.spawn(run.reporter.clone().keep_ticking());
    let outcome = runtime.block_on(async {
        let reached = run.follow().await;
        run.end(reached).await
    });
    // A write to a file gets time to end, so that its part is removed. One to a pipe may never finish.
    runtime.shutdown_timeout(Duration::from_secs(1));
    // This comes last, because a command that is killed after it would start a new job.
    if let Some(file) = run.token_file.filter(|_| outcome.has_ended()) {
        file.remove()?;
    }
    Ok(outcome.exit_code(job.action, args.script.detailed_exit_codes).into())
}

impl Run<'_> {
    async fn follow(&mut self) -> Result<Reached> {
        let Self { args, job, ref reporter, ref signals, .. } = *self;
        output::check(&args.output)?;
        self.token_file = take_token_file(args)?;
        let token_file = self.token_file.as_ref();
        let opening =
            Opening { args, job, reporter, signals, token_file: token_file.map(Arc::as_ref) };
        let (poller, is_result_known) = opening.open(&mut self.handle).await?;
        self.handle = Some(poller.handle());
        Waiting { args, job, reporter, signals, token_file }.follow(poller, is_result_known).await
    }

    async fn end(&self, reached: Result<Reached>) -> Outcome {
        let newest = reached.as_ref().err().and_then(Error::token).cloned().map(Ok);
        let token = newest.or_else(|| self.handle.as_ref().map(Handle::token));
        let status = self.handle.as_ref().map(Handle::status);
        let mut outcome = Outcome::of(reached, token, status, &self.args.output);
        outcome.signal = self.signals.so_far();
        if let (Some(file), Some(token)) = (&self.token_file, outcome.token())
            && let Err(error) = file.save(token)
        {
            outcome.note_write_failure(&error);
        }
        let is_in_file = self.token_file.is_some() && !outcome.has_write_failure;
        let command = advice::resume_command(self.args, self.job, is_in_file);
        self.reporter.end(&mut outcome, &command, &self.signals).await;
        outcome
    }
}

fn take_token_file(args: &Args) -> Result<Option<Arc<TokenFile>>> {
    let Some(path) = &args.script.token_file else { return Ok(None) };
    let file = TokenFile::open(path)?;
    if args.output.path().is_some_and(|result| file.is_at(result)) {
        return Err(mistake("-o and --token-file name the same file, which is removed in the end"));
    }
    Ok(Some(Arc::new(file)))
}
