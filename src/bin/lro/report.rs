//! What the user sees: a progress bar, or JSON lines.

use std::io::Write;

use indicatif::{ProgressBar, ProgressStyle};
use lro::{Error, ErrorKind, Progress, Response, Result, Status, Token};
use serde::Serialize;
use serde_json::{json, value::RawValue};

#[derive(Serialize)]
#[serde(tag = "event", rename = "end")]
pub struct Outcome {
    #[serde(rename = "outcome")]
    pub name: &'static str,
    /// Raw, so that numbers keep every digit.
    result: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    code: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<Token>,
}

impl Outcome {
    pub fn of(outcome: Result<Option<Response>>, token: Option<Result<Token>>) -> Self {
        let named = |name| Self { name, result: None, code: None, message: None, token: None };
        let error = match (outcome, &token) {
            (Ok(Some(reply)), _) => match as_json(&reply) {
                Ok(result) => return Self { result, ..named("succeeded") },
                Err(cause) => Error::new(
                    cause.kind(),
                    "the operation succeeded, but its result cannot be shown",
                )
                .with_source(cause),
            },
            (Ok(None), Some(Err(error))) => error.clone(),
            (Ok(None), _) => {
                return Self { token: token.and_then(Result::ok), ..named("detached") };
            }
            (Err(error), _) => error,
        };
        let last_reply = error.response().filter(|_| error.is_final());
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

/// The body as JSON, or as a string if it is not JSON.
fn as_json(reply: &Response) -> Result<Option<Box<RawValue>>> {
    reply.json().or_else(|error| {
        let is_json = reply.header("content-type").is_some_and(|kind| kind.contains("json"));
        let misread = error.kind() == ErrorKind::Limit || (is_json && reply.text().is_err());
        if misread { Err(error) } else { Ok(as_string(reply)) }
    })
}

fn as_string(reply: &Response) -> Option<Box<RawValue>> {
    let text = reply.text().unwrap_or_else(|_| String::from_utf8_lossy(reply.body()));
    serde_json::value::to_raw_value(&text).ok()
}

#[derive(Clone)]
pub struct Reporter(Option<ProgressBar>);

impl Reporter {
    pub fn new(json: bool) -> Self {
        let style = ProgressStyle::with_template("{spinner} {elapsed:>3} [{bar:30}] {msg}");
        let style = style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ");
        Self((!json).then(|| {
            let bar = ProgressBar::new(100).with_style(style).with_message("waiting");
            bar.enable_steady_tick(std::time::Duration::from_millis(120));
            bar
        }))
    }

    pub fn progress(&self, step: &Progress) {
        let Some(bar) = &self.0 else {
            return self.status(step.status(), Some(step));
        };
        if let Some(percent) = step.percent() {
            bar.set_position(percent as u64);
        }
        bar.set_message(step.word().map_or_else(|| step.status().to_string(), Into::into));
    }

    /// What `status` found. It has a report only if it polled.
    pub fn status(&self, status: Status, report: Option<&Progress>) {
        let percent = report.and_then(Progress::percent);
        match &self.0 {
            None => print(&json!({ "event": "progress", "status": status, "percent": percent })),
            Some(_) if status.is_final() => {}
            Some(bar) => {
                let percent = percent.map(|percent| format!(", {percent:.0}%")).unwrap_or_default();
                bar.suspend(|| eprintln!("{status}{percent}"));
            }
        }
    }

    pub fn end(&self, outcome: &Outcome) {
        let Some(bar) = &self.0 else { return print(outcome) };
        bar.finish_and_clear();
        eprintln!("{}", outcome.message.as_deref().unwrap_or(outcome.name));
        if let Some(result) = &outcome.result {
            print(result);
        }
        if let Some(token) = &outcome.token {
            eprintln!("resume with this token:");
            _ = writeln!(std::io::stdout(), "{token}");
        }
    }
}

/// Prints JSON on one line, with nothing in it that a terminal would act on.
fn print(value: &impl Serialize) {
    let mut line = String::new();
    for character in serde_json::to_string(value).unwrap_or_default().chars() {
        match character {
            // In valid JSON these stand only between values, and the next only in strings.
            '\n' | '\r' | '\t' => {}
            '\u{7f}'..='\u{9f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {
                line += &format!("\\u{:04x}", u32::from(character));
            }
            _ => line.push(character),
        }
    }
    // A reader that has gone away is no reason to panic.
    _ = writeln!(std::io::stdout(), "{line}");
}
