//! How the command ends.

use std::io;

use lro::{Error, ErrorKind, Response, Result, Token};
use serde::Serialize;
use serde_json::value::RawValue;

use super::{advice, args::Output, job::Action, signals::Signal};

/// How far the command got, if it met no error.
pub enum Reached {
    Result(Response),
    /// The result has gone where `-o` or `--items` said.
    Written,
    /// The operation is left to itself.
    Detached,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Succeeded,
    Failed,
    Canceled,
    Timeout,
    Detached,
    Error,
}

pub struct Outcome {
    pub kind: Kind,
    /// Raw, so that numbers keep every digit.
    pub result: Option<Box<RawValue>>,
    pub message: Option<String>,
    /// Whether the result or a token could not be written.
    pub has_write_failure: bool,
    pub signal: Option<Signal>,
    /// Whether the command was waiting for an ending that has not come.
    pub is_running: bool,
    code: Option<String>,
    /// An ending has one too, in case it cannot be delivered.
    token: Option<Token>,
}

/// The last line under `--json`.
#[derive(Serialize)]
#[serde(tag = "event", rename = "end")]
pub struct EndEvent<'a> {
    outcome: Kind,
    result: Option<&'a RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    code: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<&'a Token>,
}

impl Outcome {
    pub fn of(reached: Result<Reached>, token: Option<Result<Token>>, output: &Output) -> Self {
        let plain = Self {
            kind: Kind::Succeeded,
            result: None,
            message: None,
            has_write_failure: false,
            signal: None,
            code: None,
            token: token.clone().and_then(Result::ok),
            is_running: false,
        };
        let error = match (reached, token) {
            (Ok(Reached::Written), _) => return plain,
            (Ok(Reached::Result(reply)), _) => match as_json(&reply) {
                Ok(result) => return Self { result, ..plain },
                Err(cause) => Error::new(
                    cause.kind(),
                    "the operation succeeded, but its result cannot be shown; save it with -o FILE",
                )
                .with_source(cause),
            },
            (Ok(Reached::Detached), Some(Err(error))) => error,
            (Ok(Reached::Detached), _) => return Self { kind: Kind::Detached, ..plain },
            (Err(error), Some(_)) if is_too_long(&error) && !output.is_wanted() => {
                Error::new(error.kind(), format_args!("{error:#}; save it with -o FILE"))
            }
            (Err(error), _) => error,
        };
        let last_reply = error.response().filter(|_| error.is_final() && !output.takes_stdout());
        Self {
            kind: match error.kind() {
                ErrorKind::Failed => Kind::Failed,
                ErrorKind::Canceled => Kind::Canceled,
                ErrorKind::TimedOut => Kind::Timeout,
                _ => Kind::Error,
            },
            result: last_reply
                .and_then(|reply| as_json(reply).unwrap_or_else(|_| as_string(reply))),
            code: error.service_error().and_then(|error| error.code()).map(Into::into),
            message: Some(advice::with_flags(&error)),
            has_write_failure: error.kind() == ErrorKind::Other
                && error.downcast_ref::<io::Error>().is_some(),
            ..plain
        }
    }

    /// Makes this an error, which keeps the token.
    pub fn note_write_failure(&mut self, error: &Error) {
        let error = format!("{error:#}");
        self.message = Some(match self.message.take() {
            Some(earlier) if earlier.contains(&error) => earlier,
            Some(earlier) => format!("{earlier}; {error}"),
            None if self.kind == Kind::Succeeded => format!("the operation succeeded, but {error}"),
            None => error,
        });
        (self.kind, self.has_write_failure) = (Kind::Error, true);
    }

    /// Whether nothing is left to resume.
    pub fn has_ended(&self) -> bool {
        matches!(self.kind, Kind::Succeeded | Kind::Failed | Kind::Canceled)
    }

    pub fn token(&self) -> Option<&Token> {
        self.token.as_ref().filter(|_| !self.has_ended())
    }

    pub fn event(&self) -> EndEvent<'_> {
        EndEvent {
            outcome: self.kind,
            result: self.result.as_deref(),
            code: self.code.as_deref(),
            message: self.message.as_deref(),
            token: self.token(),
        }
    }

    pub fn exit_code(&self, action: Action, is_detailed: bool) -> u8 {
        match (self.signal, self.kind) {
            (Some(signal), _) => signal.exit_code(),
            (_, Kind::Succeeded) => 0,
            (_, Kind::Canceled) if action == Action::Cancel => 0,
            (_, Kind::Failed) if is_detailed => 3,
            (_, Kind::Canceled) if is_detailed => 4,
            (_, Kind::Detached) if is_detailed => 5,
            (_, Kind::Timeout) if is_detailed && self.is_running => 5,
            (_, Kind::Detached) => 0,
            _ => 1,
        }
    }
}

pub fn is_too_long(error: &Error) -> bool {
    error.kind() == ErrorKind::Limit && error.to_string().contains("size limit")
}

/// The body as JSON, or as a string if it is other text.
fn as_json(reply: &Response) -> Result<Option<Box<RawValue>>> {
    reply.json().or_else(|error| match reply.text() {
        _ if error.kind() == ErrorKind::Limit => Err(error),
        Ok(_) if is_text(reply) => Ok(as_string(reply)),
        Ok(_) => Err(Error::new(ErrorKind::Decode, "the body is not text")),
        Err(error) => Err(error),
    })
}

/// The library takes a zero in the first two bytes for UTF-16, which is sound for JSON alone.
fn is_text(reply: &Response) -> bool {
    let has_charset =
        reply.header("content-type").is_some_and(|it| it.to_lowercase().contains("charset="));
    has_charset || !reply.body().iter().take(2).any(|&byte| byte == 0)
}

fn as_string(reply: &Response) -> Option<Box<RawValue>> {
    let text = reply.text().unwrap_or_else(|_| String::from_utf8_lossy(reply.body()));
    serde_json::value::to_raw_value(&text).ok()
}
