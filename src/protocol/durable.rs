//! The HTTP API of Azure Durable Functions.

use http::{HeaderName, Method};
use url::Url;

use super::{
    Ask, Cancel, Exchange, Given, Reading, ResultLocation, Step, Strategy, UrlContext, redirect,
    settings::Settings, words,
};
use crate::{Error, Response, Result, ServiceError, Status, reply::json::Json};

pub(super) struct Durable;

impl Strategy for Durable {
    fn name(&self) -> &str {
        "durable"
    }

    fn misplaced_setting(&self, settings: &Settings) -> Option<&'static str> {
        settings.azure.first_made()
    }

    fn read_start(&self, start: &Exchange<'_>) -> Result<Reading> {
        let links = start.json().pick(["statusQueryGetUri", "terminatePostUri"]);
        let [status, terminate] = links.map(|link| link?.string());
        let step = match status {
            Some(url) if start.reply().link("location").is_none() => {
                Step::new(Status::Running).poll_at(url)
            }
            // A function that waits for completion may answer with the final status.
            _ if start.code() != 202 && has_ended(start.reply()) => self.read_poll(start)?.step,
            _ => redirect::start_at(start, "Location")?,
        };
        let cancel = terminate.map(|url| {
            let url = url.replace("{text}", "canceled").replace("%7Btext%7D", "canceled");
            Box::new(Cancel::new(Method::POST).url(url).0)
        });
        Ok(Step { cancel, ..step }.into())
    }

    fn attach(
        &self,
        url: Option<Url>,
        _: &Given,
        _: &Settings,
        _: UrlContext<'_>,
    ) -> Result<Reading> {
        let cancel = url.as_ref().map(|instance| Box::new(terminate(instance).0));
        Ok(Step { cancel, ..Step::attached_to(url, self.name())? }.into())
    }

    /// The host prefers this header to a URL's `code`, and a function's key does not open the URLs
    /// that come with the system's key.
    fn unwanted_header(&self, url: &Url) -> Option<HeaderName> {
        let has_code = url.query_pairs().any(|(name, _)| name.eq_ignore_ascii_case("code"));
        has_code.then(|| HeaderName::from_static("x-functions-key"))
    }

    fn read_poll(&self, poll: &Exchange<'_>) -> Result<Reading> {
        let [word, output] = poll.body.pick(["runtimeStatus", "output"])?;
        let mut step = match word.and_then(Json::string) {
            Some(word) => {
                let terminated = words::is(&word, "terminated").then_some(Status::Canceled);
                let status = poll.settings.meaning_of(&word).or(terminated);
                Step::new(status.unwrap_or(Status::Running)).with_word(word)
            }
            None if poll.code() == 202 => Step::new(Status::Running),
            None => return Err(Error::protocol("the reply has no status at `/runtimeStatus`")),
        };
        match step.status {
            Status::Succeeded => {
                step.result =
                    ResultLocation::Here(poll.reply().narrowed_to(output.map_or("", Json::raw)));
            }
            Status::Failed | Status::Canceled => {
                let reason =
                    |it| ServiceError::from_json(it).unwrap_or_else(|| ServiceError::new(it.raw()));
                step.error = output.map(reason).map(Box::new);
            }
            _ => step = step.follow(poll.reply(), "location"),
        }
        Ok(step.into())
    }

    /// A failed instance answers 500 on request, and on old runtimes a terminated one answers 400.
    fn is_report(&self, ask: Ask, reply: &Response, _: &Settings) -> bool {
        (ask == Ask::Poll && has_ended(reply)) || came_too_late(ask, reply)
    }

    fn can_read_head(&self, ask: Ask, head: &Response) -> bool {
        came_too_late(ask, head)
    }

    fn read_report(&self, ask: Ask, exchange: &Exchange<'_>) -> Result<Option<Reading>> {
        Ok(came_too_late(ask, exchange.reply()).then(|| Step::new(Status::Running).into()))
    }
}

/// A request to terminate an instance that has already ended answers 410. A poll tells how it ended.
fn came_too_late(ask: Ask, reply: &Response) -> bool {
    ask == Ask::Cancel && reply.status() == 410
}

/// The request that terminates the instance whose status is at this URL.
fn terminate(instance: &Url) -> Cancel {
    let mut url = instance.clone();
    url.set_path(&format!("{}/terminate", instance.path().trim_end_matches('/')));
    url.query_pairs_mut().append_pair("reason", "canceled");
    Cancel::new(Method::POST).url(url)
}

fn has_ended(reply: &Response) -> bool {
    let text = reply.report();
    Json::new(&text).get("runtimeStatus").and_then(Json::string).is_some_and(|word| {
        words::is(&word, "terminated") || words::status(&word, &[]).is_some_and(Status::is_final)
    })
}
