//! One run of a job's command, from the token file to the exit code.

use std::{fs::File, process::ExitCode, sync::Arc, time::Duration};

use lro::{Error, ErrorKind, Handle, Result};

use super::{
    advice,
    args::Args,
    context::Context,
    input::mistake,
    job::Job,
    open::open,
    outcome::{Kind, Outcome, Reached},
    output,
    report::Reporter,
    signals::Signals,
    token_file::TokenFile,
    wait::wait,
};

pub fn run(args: &Args, job: &Job) -> Result<ExitCode> {
    let no_threads =
        |cause| Error::new(ErrorKind::Other, "could not start a runtime").with_source(cause);
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(no_threads)?;
    let mut context = Context {
        args,
        job,
        reporter: Reporter::new(args).map_err(no_threads)?,
        signals: Signals::default(),
        token_file: None,
        handle: None.into(),
        is_waiting: false.into(),
    };
    runtime.spawn(context.reporter.clone().keep_ticking());
    let outcome = runtime.block_on(async {
        let reached = follow(&mut context).await;
        end(&context, reached).await
    });
    // A write to a file gets time to end, so that its part is removed. One to a pipe may never finish.
    runtime.shutdown_timeout(Duration::from_secs(1));
    // A step that was stopped is run again, and must not then repeat work that has succeeded.
    let is_over =
        outcome.has_ended() && !(outcome.signal.is_some() && outcome.kind == Kind::Succeeded);
    // This comes last, because a command that is killed after it would start a new job.
    if let Some(file) = context.token_file.filter(|_| is_over) {
        file.remove()?;
    }
    Ok(outcome.exit_code(job.action, args.script.detailed_exit_codes).into())
}

async fn follow(context: &mut Context<'_>) -> Result<Reached> {
    output::check(&context.args.output)?;
    context.token_file = take_token_file(context.args)?;
    let reached = wait(context, open(context).await?).await?;
    // Otherwise a power cut could take both the result and its token. A pipe has nothing to sync.
    if let (Some(path), Some(_)) = (context.args.output.path(), &context.token_file)
        && path.is_file()
    {
        _ = File::open(path).and_then(|file| file.sync_all());
    }
    Ok(reached)
}

async fn end(context: &Context<'_>, reached: Result<Reached>) -> Outcome {
    let Context { args, job, reporter, signals, .. } = context;
    let handle = context.handle.take();
    let newest = reached.as_ref().err().and_then(Error::token).cloned().map(Ok);
    let token = newest.or_else(|| handle.as_ref().map(Handle::token));
    let mut outcome = Outcome::of(reached, token, &args.output);
    outcome.is_running =
        context.is_waiting.get() && handle.is_some_and(|it| !it.status().is_final());
    outcome.signal = signals.so_far();
    let saved =
        context.token_file.as_ref().zip(outcome.token()).map(|(file, token)| file.save(token));
    if let Some(Err(error)) = &saved {
        outcome.note_write_failure(error);
    }
    let command = advice::resume_command(args, job, matches!(saved, Some(Ok(()))));
    reporter.end(&mut outcome, &command, signals).await;
    outcome
}

fn take_token_file(args: &Args) -> Result<Option<Arc<TokenFile>>> {
    let Some(path) = &args.script.token_file else { return Ok(None) };
    let file = TokenFile::open(path)?;
    if args.output.path().is_some_and(|result| file.is_at(result)) {
        return Err(mistake("-o and --token-file name the same file, which is removed in the end"));
    }
    Ok(Some(Arc::new(file)))
}
