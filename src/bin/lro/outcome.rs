//! How the command ends.

use lro::{Error, ErrorKind, Response, Result, Token};
use serde::Serialize;
use serde_json::value::RawValue;

use super::args::Output;

/// How far the command got, if it met no error.
pub enum Reached {
    Result(Response),
    /// The result has gone where `-o` or `--items` said.
    Written,
    /// The operation is left to itself.
    Detached,
}

#[derive(Serialize)]
#[serde(tag = "event", rename = "end")]
pub struct Outcome {
    #[serde(rename = "outcome")]
    pub name: &'static str,
    /// Raw, so that numbers keep every digit.
    pub result: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    code: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<Token>,
}

impl Outcome {
    pub fn of(outcome: Result<Reached>, token: Option<Result<Token>>, output: &Output) -> Self {
        let named = |name| Self { name, result: None, code: None, message: None, token: None };
        let error = match (outcome, &token) {
            (Ok(Reached::Written), _) => return named("succeeded"),
            (Ok(Reached::Result(reply)), _) => match as_json(&reply) {
                Ok(result) => return Self { result, ..named("succeeded") },
                Err(cause) => Error::new(
                    cause.kind(),
                    "the operation succeeded, but its result cannot be shown; save it with -o FILE",
                )
                .with_source(cause),
            },
            (Ok(Reached::Detached), Some(Err(error))) => error.clone(),
            (Ok(Reached::Detached), _) => {
                return Self { token: token.and_then(Result::ok), ..named("detached") };
            }
            (Err(error), Some(_)) if is_too_long(&error) && !output.is_wanted() => {
                Error::new(error.kind(), format_args!("{error:#}; save it with -o FILE"))
            }
            (Err(error), _) => error,
        };
        let last_reply = error.response().filter(|_| error.is_final() && !output.takes_stdout());
        Self {
            name: match error.kind() {
                ErrorKind::Failed => "failed",
                ErrorKind::Canceled => "canceled",
                ErrorKind::TimedOut => "timeout",
                _ => "error",
            },
            result: last_reply
                .and_then(|reply| as_json(reply).unwrap_or_else(|_| as_string(reply))),
            code: error.service_error().and_then(|error| error.code()).map(Into::into),
            message: Some(format!("{error:#}")),
            token: token.and_then(Result::ok).filter(|_| !error.is_final()),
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
