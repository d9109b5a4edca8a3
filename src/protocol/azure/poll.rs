//! Reads a poll's reply.

use http::StatusCode;

use super::{Azure, Mode, evidence, notes::Scrutiny, report::Report, result};
use crate::{
    Error, Response, Result, Status,
    protocol::{Exchange, Step, redirect, settings::Settings, start::Verb},
    reply::{Beginning, Body, json::Json, link::is_same},
};

/// A service that puts free text in its status must not flood the log, or the memory.
const MOST_LOGGED: usize = 8;
const LONGEST_LOGGED: usize = 200;

impl Azure {
    pub(super) fn step(&mut self, poll: &Exchange<'_>) -> Result<Step> {
        self.notes.fallback = None;
        if poll.reply().status() == StatusCode::SEE_OTHER {
            return redirect::to_result(poll.reply());
        }
        let report = Report::read(poll.body, poll.settings)?;
        if !poll.reply().status().is_success() {
            return report.failure_beside_error_status().ok_or_else(|| no_status(poll));
        }
        let described = poll.settings.azure.status_pointer().is_some();
        let status = match self.mode {
            Mode::Resource => None,
            Mode::Location if !described => self.read_location(poll, &report),
            _ if self.is_attached() && !described => self.read_attached(poll, &report)?,
            _ => report.status(),
        };
        let is_status_body = status.is_some();
        let mut step = match (status, self.mode) {
            (Some(step), _) => step,
            (None, _) if poll.code() == 202 => report.under_way(),
            (None, _) if poll.code() == 204 && poll.start.verb == Verb::Delete => {
                Step::new(Status::Succeeded)
            }
            (None, mode)
                if !described
                    && (self.is_attached() || matches!(mode, Mode::Resource | Mode::Location)) =>
            {
                report.as_resource()
            }
            (None, Mode::Resource) => report.state().ok_or_else(|| no_status(poll))?,
            (None, _) => return Err(no_status(poll)),
        };
        if step.status == Status::Succeeded {
            return Ok(Step {
                result: result::locate(self, poll, &report, is_status_body),
                ..step
            });
        }
        step.is_unknown_word = step.is_unknown_word && self.is_new_word(&step);
        Ok(match (self.mode, &poll.settings.poll_header) {
            (Mode::Described, Some(header)) => step.follow(poll.reply(), header),
            (Mode::OperationLocation, _) => step.follow(poll.reply(), "operation-location"),
            (Mode::Location, _) => step.follow(poll.reply(), "location"),
            (Mode::Attached, _) if poll.reply().link("operation-location").is_some() => {
                step.follow(poll.reply(), "operation-location")
            }
            (Mode::Attached, _) => step.follow(poll.reply(), "location"),
            // Container Registry sends a broken Azure-AsyncOperation on its polls.
            _ => step,
        })
    }

    /// The status at a `Location`. Once it has said "running", its unknown words are statuses too.
    fn read_location(&mut self, poll: &Exchange<'_>, report: &Report<'_>) -> Option<Step> {
        let is_polled = |url: &str| {
            url == poll.url().as_str() || url.parse().is_ok_and(|url| is_same(&url, poll.url()))
        };
        let expected =
            self.notes.began_running || self.notes.running_at.as_deref().is_some_and(is_polled);
        let step = report.status_of_status_body(expected)?;
        if !expected && !step.status.is_final() && matches!(poll.code(), 200 | 201) {
            self.notes.running_at = Some(poll.url().as_str().into());
        }
        Some(step)
    }

    /// The caller has said that this URL is to be polled, so any word in it is taken for a status.
    fn read_attached(&mut self, poll: &Exchange<'_>, report: &Report<'_>) -> Result<Option<Step>> {
        let status = report.status_of_status_body(true);
        let is_resource = status.is_none() && poll.code() != 202 && report.is_arm_resource();
        if is_resource {
            self.mode = Mode::AttachedResource;
        }
        let says_running = |step: &Step| !step.status.is_final() && !step.is_unknown_word;
        if self.notes.scrutiny == Scrutiny::UnknownUrl
            && (is_resource
                || status.as_ref().is_some_and(says_running)
                || evidence::is_azures(poll))
        {
            self.notes.scrutiny = Scrutiny::Usual;
        }
        let is_result = status.is_none() && poll.code() != 202 && !is_resource;
        let says_success = status.as_ref().is_some_and(|step| step.status == Status::Succeeded);
        match self.notes.scrutiny {
            _ if poll.settings.azure.no_start_check => {}
            Scrutiny::Usual if is_result => evidence::check_finished(poll.json())?,
            Scrutiny::Usual if says_success && !report.is_arm_resource() => {
                evidence::check_beside_result(poll.json())?;
            }
            Scrutiny::UnknownUrl if is_result || says_success => {
                evidence::check_success(poll, says_success)?;
            }
            _ => {}
        }
        Ok(status)
    }

    fn is_new_word(&mut self, step: &Step) -> bool {
        let logged = &mut self.notes.logged;
        let Some(word) = step.word.as_deref().filter(|word| word.len() <= LONGEST_LOGGED) else {
            return false;
        };
        let is_new = logged.len() < MOST_LOGGED && !logged.iter().any(|old| **old == *word);
        if is_new {
            logged.push(word.into());
        }
        is_new
    }
}

/// Whether a poll's reply that is not 2xx reports on the operation.
pub(super) fn is_report(reply: &Response, settings: &Settings) -> bool {
    reply.status() == StatusCode::SEE_OTHER
        || (!reply.is_about_the_request()
            && Report::read_or_empty(&Body::of(reply), settings)
                .failure_beside_error_status()
                .is_some())
}

/// An object that is too long to read is taken for a file, unless it begins like a report.
pub(super) fn may_be_status_body(beginning: &Beginning<'_>) -> bool {
    let body = beginning.body.json();
    let reports = |name: &str, _: Json<'_>| {
        let names = ["status", "provisioningState", "error"];
        names.iter().any(|it| it.eq_ignore_ascii_case(name)).then_some(())
    };
    beginning.may_be_json()
        && !body.is_array()
        && (!beginning.is_past_limit || body.find_member(reports).is_some())
}

fn no_status(poll: &Exchange<'_>) -> Error {
    let pointer = poll.settings.azure.status_pointer().unwrap_or("/status");
    let code = poll.reply().status();
    Error::protocol(format_args!("a poll answered {code} with no status at `{pointer}`"))
}
