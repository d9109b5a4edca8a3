//! Asynchronous request-reply: `Location` answers 2xx until it redirects to the result.

use super::{Ask, Exchange, Reading, Step, Strategy, settings::Settings};
use crate::{Error, Response, Result, Status};

pub(super) struct Redirect;

impl Strategy for Redirect {
    fn name(&self) -> &str {
        "redirect"
    }

    fn read_start(&self, start: &Exchange<'_>) -> Result<Reading> {
        start_at(start, "Location").map(Reading::from)
    }

    fn read_poll(&self, poll: &Exchange<'_>) -> Result<Reading> {
        if self.is_report(Ask::Poll, poll.reply(), poll.settings) {
            return to_result(poll.reply()).map(Reading::from);
        }
        Ok(Step::new(Status::Running).follow(poll.reply(), "location").into())
    }

    fn is_report(&self, ask: Ask, reply: &Response, _: &Settings) -> bool {
        ask == Ask::Poll && matches!(reply.status().as_u16(), 302 | 303)
    }
}

/// Polls the URL in a header. Without it, a start that is not a 202 is already the result.
pub(super) fn start_at(start: &Exchange<'_>, header: &str) -> Result<Step> {
    match start.reply().link(header) {
        Some(url) => Ok(Step::new(Status::Running).poll_at(url)),
        None if start.code() != 202 => Ok(Step::new(Status::Succeeded)),
        None if start.followed_to_status() => {
            Ok(Step::new(Status::Running).poll_at(start.url().as_str()))
        }
        None => Err(Error::protocol(format_args!(
            "the start was accepted, but has no {header} header to poll"
        ))),
    }
}

pub(super) fn to_result(reply: &Response) -> Result<Step> {
    let url = reply.link("location").ok_or_else(|| {
        Error::protocol(format_args!("a poll answered {} with no Location", reply.status()))
    })?;
    Ok(Step::new(Status::Succeeded).fetch(url))
}
