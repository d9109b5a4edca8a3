//! The ways to the operation's poller: a start, a URL, variables or a token.

use lro::{Client, Error, ErrorKind, Handle, HttpPoller, Response, Result, Token};
use uuid::Uuid;

use super::{
    args::{Args, Start},
    input::{self, mistake},
    job::{Action, Job, Source},
    outcome::is_too_long,
    report::Reporter,
    setup,
    signals::Signals,
    start::StartPolicy,
    stop::Stop,
    token_file::{Content, TokenFile},
};

type Poller = HttpPoller<Response>;

pub struct Opening<'a> {
    pub args: &'a Args,
    pub job: &'a Job<'a>,
    pub reporter: &'a Reporter,
    pub signals: &'a Signals,
    pub token_file: Option<&'a TokenFile>,
}

impl Opening<'_> {
    /// Also tells whether `status` has met a result that has to be downloaded.
    pub async fn open(&self, handle: &mut Option<Handle>) -> Result<(Poller, bool)> {
        let stored = self.token_file.map(TokenFile::read).transpose()?;
        let id = match stored {
            Some(Content::Starting(id)) => Some(id),
            _ => self.token_file.map(|_| Uuid::new_v4()),
        };
        let starts = StartPolicy::new(id);
        let client = setup::client(self.args, self.job, self.reporter, &starts)?;
        let (client, token) = match (stored, &self.job.source) {
            (Some(Content::Token(token)), _) => (self.with_first_secrets(client)?, token),
            (stored, Source::Start(start)) => {
                let is_repeat = matches!(stored, Some(Content::Starting(_)));
                let poller = self.start(&client, start, &starts, is_repeat).await?;
                return Ok((self.named("started", poller), false));
            }
            (Some(Content::Starting(_)), _) => {
                return Err(mistake(
                    "the token file is of a start whose reply was lost; run that `start` again",
                ));
            }
            (_, Source::Attach(url, _)) => {
                let poller =
                    url.as_ref().map_or_else(|| client.attach(), |url| client.attach_url(url))?;
                self.signals.listen();
                return Ok((self.named("waiting on", poller), false));
            }
            (_, Source::Token(Some(token))) => (client, input::token(token)?),
            (_, Source::Token(None)) => return Err(mistake("the token file does not exist")),
        };
        self.signals.listen();
        let poller = self.named("resuming", client.resume(&token)?);
        if self.job.action != Action::Status {
            return Ok((poller, false));
        }
        *handle = Some(poller.handle());
        self.status(&client, &token).await
    }

    fn named(&self, verb: &str, poller: Poller) -> Poller {
        let verb = match self.job.action {
            Action::Wait => verb,
            Action::Status => "asking about",
            Action::Cancel => "canceling",
        };
        self.reporter.begin(verb, &poller);
        poller
    }

    /// No token holds the secrets that `start` or `wait` sends with its first request.
    fn with_first_secrets(&self, client: Client) -> Result<Client> {
        match &self.job.source {
            Source::Start(start) => {
                client.with_secrets_of(setup::start_head(&client, start, self.args)?)
            }
            Source::Attach(Some(url), _) => client.with_secrets_of(client.get(url)),
            _ => Ok(client),
        }
    }

    async fn start(
        &self,
        client: &Client,
        start: &Start,
        starts: &StartPolicy,
        is_repeat: bool,
    ) -> Result<Poller> {
        let request = setup::start_request(client, start, self.args)?;
        self.signals.listen();
        if let Some((file, id)) = self.token_file.zip(starts.id()) {
            file.note_start(id)?;
        }
        if is_repeat {
            self.reporter.say("an earlier start has no token; sending it again with the same id");
        }
        let begin = starts.begin(client, request, self.signals, |line| self.reporter.say(line));
        let begun = match self.args.timeout {
            Some(limit) => tokio::time::timeout(limit, begin).await.unwrap_or_else(|_| {
                let error =
                    Stop::Timeout(limit).error(" with no reply; the operation may have started");
                Err(self.reporter.with_last_fault(error))
            }),
            None => begin.await,
        };
        let is_in_doubt = |error: &Error| {
            error.may_have_started()
                || matches!(error.kind(), ErrorKind::Stopped | ErrorKind::TimedOut)
        };
        // A refusal says nothing of the start that an earlier run sent.
        if let (Some(file), Err(error)) = (self.token_file, &begun)
            && !is_repeat
            && !is_in_doubt(error)
        {
            _ = file.remove();
        }
        begun
    }

    async fn status(&self, client: &Client, token: &Token) -> Result<(Poller, bool)> {
        let polled = tokio::select! {
            polled = client.status(token) => polled,
            stop = Stop::next(self.signals, self.args.timeout) => Err(stop.error(" with no reply")),
        };
        match polled {
            // The reply to the one poll was the result itself.
            Err(error) if self.args.output.file.is_some() && is_too_long(&error) => {
                Ok((client.resume(error.token().unwrap_or(token))?, true))
            }
            polled => Ok((polled?, false)),
        }
    }
}
