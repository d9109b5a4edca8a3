//! The ways to the operation's poller: a start, a URL, variables or a token.

use lro::{Client, Error, HttpPoller, Response, Result, Token};
use uuid::Uuid;

use super::{
    args::Start,
    context::Context,
    input::{self, Stored, mistake},
    job::{Action, Source},
    outcome::is_too_long,
    pairs, setup,
    start::StartPolicy,
    stop::Stop,
};

type Poller = HttpPoller<Response>;

pub struct Opened {
    pub poller: Poller,
    /// Whether to print a token in place of waiting.
    pub detaches: bool,
}

pub async fn open(context: &Context<'_>) -> Result<Opened> {
    let Context { args, job, reporter, signals, token_file, .. } = context;
    let stored = token_file.as_ref().map_or(Ok(None), |file| file.read())?;
    let starts = StartPolicy::new(match stored {
        Some(Stored::Start(id)) => Some(id),
        _ => token_file.as_ref().map(|_| Uuid::new_v4()),
    });
    let client = setup::client(args, job, reporter, &starts)?;
    let (verb, poller) = match (stored, &job.source) {
        (stored @ (None | Some(Stored::Start(_))), Source::Start(request)) => {
            ("started", start(context, &client, request, &starts, stored.is_some()).await?)
        }
        (None, Source::Attach(url, _)) => {
            let poller = match url {
                Some(url) => client.attach_url(url)?,
                None => client.attach()?,
            };
            signals.listen();
            ("waiting on", poller)
        }
        (None, Source::Token(None)) => return Err(mistake("the token file does not exist")),
        (None, Source::Token(Some(token))) => {
            return resume(context, &client, &input::token(token)?).await;
        }
        (Some(stored), _) => {
            return resume(context, &with_first_secrets(context, client)?, &stored.token()?).await;
        }
    };
    announce(context, verb, &poller);
    Ok(Opened { poller, detaches: job.detaches })
}

async fn resume(context: &Context<'_>, client: &Client, token: &Token) -> Result<Opened> {
    let poller = client.resume(token)?;
    context.signals.listen();
    announce(context, "resuming", &poller);
    match context.job.action {
        Action::Status => status(context, client, token).await,
        _ => Ok(Opened { poller, detaches: context.job.detaches }),
    }
}

fn announce(context: &Context<'_>, verb: &str, poller: &Poller) {
    let verb = match context.job.action {
        Action::Wait => verb,
        Action::Status => "asking about",
        Action::Cancel => "canceling",
    };
    context.reporter.begin(verb, poller);
    context.handle.replace(Some(poller.handle()));
}

/// No token holds the secrets that `start` or `wait` sends with its first request.
fn with_first_secrets(context: &Context<'_>, client: Client) -> Result<Client> {
    match &context.job.source {
        Source::Start(start) => client.with_secrets_of(setup::start_head(
            &client,
            start,
            &pairs::headers(&context.args.headers)?,
        )),
        Source::Attach(Some(url), _) => client.with_secrets_of(client.get(url)),
        _ => Ok(client),
    }
}

async fn start(
    context: &Context<'_>,
    client: &Client,
    start: &Start,
    starts: &StartPolicy,
    is_repeat: bool,
) -> Result<Poller> {
    let Context { args, reporter, signals, token_file, .. } = context;
    let request = setup::start_request(client, start, args)?;
    signals.listen();
    if let Some((file, id)) = token_file.as_ref().zip(starts.id()) {
        file.note_start(id)?;
    }
    if is_repeat {
        reporter.say("an earlier start has no token; sending it again with the same id");
    }
    let begun =
        starts.begin(client.begin(request), signals, args.timeout, |line| reporter.say(line)).await;
    // A refusal says nothing of the start that an earlier run sent.
    let may_have_started =
        |error: &Error| is_repeat || starts.may_have_arrived() || error.may_have_started();
    if let Some(file) =
        token_file.as_ref().filter(|_| begun.as_ref().is_err_and(|it| !may_have_started(it)))
    {
        _ = file.remove();
    }
    begun.map_err(|error| context.explained(error))
}

async fn status(context: &Context<'_>, client: &Client, token: &Token) -> Result<Opened> {
    let Context { args, reporter, signals, .. } = context;
    let polled: Result<Poller> = tokio::select! {
        polled = client.status(token) => polled,
        stop = Stop::next(signals, args.timeout) => Err(stop.error(" with no reply")),
    };
    let opened = match polled {
        Ok(poller) => {
            reporter.status(poller.status(), poller.last_progress());
            Opened { detaches: !poller.status().is_final(), poller }
        }
        // The reply to the one poll was the result itself.
        Err(error) if args.output.file.is_some() && is_too_long(&error) => {
            Opened { poller: client.resume(error.token().unwrap_or(token))?, detaches: false }
        }
        Err(error) => return Err(error),
    };
    context.handle.replace(Some(opened.poller.handle()));
    Ok(opened)
}
