//! Chooses what to poll from the start's reply.

use super::{Azure, Mode, Notes, evidence, notes::Fallback, report::Report};
use crate::{
    Error, Result, Status,
    protocol::{Exchange, Reading, Step, start::Verb, words},
};

const MONITORS: [(Mode, &str); 2] = [
    (Mode::AzureAsyncOperation, "azure-asyncoperation"),
    (Mode::OperationLocation, "operation-location"),
];

pub(super) fn read(start: &Exchange<'_>) -> Result<Reading> {
    match MONITORS.into_iter().find_map(|(mode, name)| Some((mode, start.reply().link(name)?))) {
        Some((mode, url)) => Ok(at_monitor(start, mode, url.into_owned())),
        None => without_monitor(start),
    }
}

/// The service may answer with the ending, and so with no id to poll.
pub(super) fn read_polled_at(start: &Exchange<'_>, url: Result<String>) -> Result<Reading> {
    url.map(|url| at_monitor(start, Mode::Described, url)).or_else(|error| {
        let step = Report::read(start.body, start.settings).ok().and_then(|it| it.status());
        step.filter(|step| step.status.is_final()).map(Reading::from).ok_or(error)
    })
}

/// The monitor outranks the start's body: services send "Succeeded" there while still at work.
fn at_monitor(start: &Exchange<'_>, mode: Mode, url: String) -> Reading {
    let report = Report::read_or_empty(start.body, start.settings);
    let claimed = report.state().or_else(|| report.status()).map(|step| step.status);
    let claims_success = matches!(start.code(), 200 | 201) && claimed == Some(Status::Succeeded);
    let location =
        start.reply().link("location").filter(|link| mode != Mode::Described || *link != url);
    let notes = Notes {
        // One that does not resolve is kept as it is, and is an error only if the result is there.
        location: location.map(|link| {
            start.resolve(&link).map_or_else(|_| link.into(), |url| url.as_str().into())
        }),
        fallback: claims_success.then(|| Fallback(start.reply().clone())),
        ..Notes::default()
    };
    Azure { mode, notes }.after(report.under_way().poll_at(url))
}

fn without_monitor(start: &Exchange<'_>) -> Result<Reading> {
    let (location, accepted) = (start.reply().link("location"), start.code() == 202);
    let report = match location {
        Some(_) => Report::read_or_empty(start.body, start.settings),
        None => Report::read(start.body, start.settings)?,
    };
    let state = report.state();
    let settled = state.as_ref().is_some_and(|step| step.status.is_final());
    let writes = start.start.verb == Verb::Write;
    let (mode, url) = match location {
        Some(_) if settled && matches!(start.code(), 200 | 201) => {
            return Ok(report.as_resource().into());
        }
        Some(url) => (Mode::Location, url.into_owned()),
        None if writes && (accepted || (state.is_some() && !settled)) => {
            (Mode::Resource, start.url().to_string())
        }
        None if accepted => return Err(nothing_to_poll()),
        None if writes || start.settings.azure.status_pointer().is_some() => {
            if !writes && state.is_none() && !start.settings.azure.no_start_check {
                evidence::check_protocol(start.json())?;
            }
            let step = report.as_resource();
            return if step.status.is_final() { Ok(step.into()) } else { Err(nothing_to_poll()) };
        }
        None => return checked_result(start, &report).map(Reading::from),
    };
    let began_running = mode == Mode::Location
        && matches!(start.code(), 200 | 201)
        && report.status_of_status_body(false).is_some_and(|step| !step.status.is_final());
    let notes = Notes { began_running, ..Notes::default() };
    Ok(Azure { mode, notes }.after(report.under_way().poll_at(url)))
}

/// A start with nothing to poll is its own result, unless it shows a job that failed or goes on.
fn checked_result(start: &Exchange<'_>, report: &Report<'_>) -> Result<Step> {
    if start.settings.azure.no_start_check || report.is_arm_resource() {
        return Ok(Step::new(Status::Succeeded));
    }
    // A result such as a check's may well say `ValidationFailed`.
    let says_exactly = |step: &Step, word| step.word.as_ref().is_some_and(|it| words::is(it, word));
    match report.plain_status() {
        Some(step) if step.status == Status::Canceled => return Ok(step),
        Some(step) if step.status == Status::Failed && says_exactly(&step, "failed") => {
            return Ok(step);
        }
        _ => {}
    }
    evidence::check_protocol(start.json())?;
    if start.start.is_post {
        evidence::check_finished(start.json())?;
    }
    Ok(Step::new(Status::Succeeded))
}

fn nothing_to_poll() -> Error {
    Error::protocol(
        "the start was accepted, but names nothing to poll: \
         it has no Operation-Location, Azure-AsyncOperation or Location header",
    )
}
