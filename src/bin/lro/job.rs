//! Which operation a command line means, and what is to be done with it.

use std::env;

use super::args::{Args, Cancel, Command, Follow, Saved, Start, Wait};

pub struct Job<'a> {
    pub source: Source<'a>,
    pub action: Action,
    pub variables: &'a [String],
    /// Whether to print a token in place of waiting.
    pub detaches: bool,
}

/// Where the operation comes from, unless a token file has it.
pub enum Source<'a> {
    Start(&'a Start),
    /// Without a URL, a description's variables name the operation.
    Attach(Option<String>, &'a Follow),
    Token(Option<String>),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Action {
    Wait,
    Status,
    Cancel,
}

impl<'a> Job<'a> {
    pub fn start(start: &'a Start) -> Self {
        Self::following(Source::Start(start), Action::Wait, &start.follow)
    }

    pub fn wait(wait: &'a Wait) -> Self {
        Self::following(Source::Attach(wait.url.clone(), &wait.follow), Action::Wait, &wait.follow)
    }

    pub fn saved(saved: &'a Saved, action: Action) -> Self {
        let source = Source::Token(saved.token.clone());
        Self { source, action, variables: &saved.variables, detaches: false }
    }

    pub fn cancel(Cancel { target, follow }: &'a Cancel, args: &Args) -> Self {
        let source = match target.clone() {
            Some(text) if is_url(&text) => Source::Attach(Some(text), follow),
            // The environment often has the URL of a start, and may have the token of another job.
            None if follow.chooses_a_protocol() => Source::Attach(env::var("LRO_URL").ok(), follow),
            None if args.script.token_file.is_some() => Source::Token(None),
            token => Source::Token(token.or_else(|| env::var("LRO_TOKEN").ok())),
        };
        Self::following(source, Action::Cancel, follow)
    }

    /// A mistake in the command line that only shows in the whole of it.
    pub fn mistake(&self, args: &Args) -> Option<&'static str> {
        match (&self.source, &args.command) {
            _ if args.script.json && args.output.takes_stdout() => {
                Some("--json and the result cannot both go to standard output; add -o FILE")
            }
            (Source::Token(None), _) if args.script.token_file.is_none() => {
                Some("name the operation, with a <TOKEN> or --token-file")
            }
            (Source::Attach(..) | Source::Token(Some(_)), Command::Cancel(_))
                if args.script.token_file.is_some() =>
            {
                Some(
                    "--token-file names the job to cancel, so give no token, URL or protocol beside it",
                )
            }
            (Source::Token(_), Command::Cancel(cancel)) if cancel.follow.chooses_a_protocol() => {
                Some("a token has its own protocol, which was chosen with `start` or `wait`")
            }
            _ => None,
        }
    }

    fn following(source: Source<'a>, action: Action, follow: &'a Follow) -> Self {
        Self { source, action, variables: &follow.variables, detaches: follow.detach }
    }
}

/// Other text is taken for a token, so that a damaged one is named as such and is sent nowhere.
fn is_url(text: &str) -> bool {
    ["http://", "https://", "/"].iter().any(|start| text.to_lowercase().starts_with(start))
}
