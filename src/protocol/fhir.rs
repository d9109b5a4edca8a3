//! FHIR's asynchronous request pattern, as in bulk export.

use http::{HeaderMap, HeaderValue, Method};

use super::{
    Ask, Cancel, CancelBy, Exchange, Given, Reading, Step, Strategy, redirect, settings::Settings,
    words,
};
use crate::{Error, Response, Result, ServiceError, Status, reply::json::Json};

/// `transient` and the codes under it in FHIR's IssueType.
const TRANSIENT: [&str; 7] =
    ["transient", "lock-error", "no-store", "exception", "timeout", "incomplete", "throttled"];

pub(super) struct Fhir;

impl Strategy for Fhir {
    fn name(&self) -> &str {
        "fhir"
    }

    fn prepare_start(&self, headers: &mut HeaderMap, _: &Given) -> Result<Option<HeaderMap>> {
        headers.entry("accept").or_insert(HeaderValue::from_static("application/fhir+json"));
        let asked =
            |value: &HeaderValue| value.to_str().is_ok_and(|it| it.contains("respond-async"));
        if !headers.get_all("prefer").iter().any(asked) {
            headers.append("prefer", HeaderValue::from_static("respond-async"));
        }
        Ok(None)
    }

    fn read_start(&self, start: &Exchange<'_>) -> Result<Reading> {
        match start.code() {
            202 => redirect::start_at(start, "Content-Location").map(Reading::from),
            _ => self.read_poll(start),
        }
    }

    fn read_poll(&self, poll: &Exchange<'_>) -> Result<Reading> {
        // A server may keep the poll's own status apart from that of the export.
        let apart = poll.reply().header("x-export-status").and_then(status_code);
        let code = apart.unwrap_or(poll.code());
        if code == 202 {
            return Ok(running(poll.reply()).into());
        }
        let [kind, subtype, status, entries] =
            poll.body.pick(["resourceType", "type", "status", "entry"])?;
        let is = |member: Option<Json<'_>>, word| {
            member.and_then(Json::string).is_some_and(|it| it == word)
        };
        if is(kind, "OperationOutcome")
            && let Some(Issue { error, transient }) = Issue::worst_in(poll.json())
        {
            // The poll itself went well, so a 500 beside it is the export's.
            if !transient || (apart == Some(500) && poll.reply().status().is_success()) {
                return Ok(Step::new(Status::Failed).with_error(error).into());
            }
            let fault = Error::protocol(format_args!("a poll answered {}", poll.reply().status()));
            return Err(fault.with_service_error(error).transient());
        }
        let step = if code >= 400 {
            Step::new(Status::Failed).with_word(code.to_string())
        } else if is(kind, "Bundle") && is(subtype, "batch-response") {
            read_entry(entries.and_then(|entries| entries.at("/0")), poll.reply())
        } else if is(kind, "AsyncJob") {
            read_job(status, poll.json())?
        } else {
            Step::new(Status::Succeeded)
        };
        Ok(step.into())
    }

    /// The result itself may be a file of any type.
    fn needs_json(&self, ask: Ask, _: &Exchange<'_>) -> bool {
        ask != Ask::Result
    }

    fn is_report(&self, ask: Ask, reply: &Response, _: &Settings) -> bool {
        ask == Ask::Poll
            && !reply.is_about_the_request()
            && Issue::worst_in(Json::new(&reply.report())).is_some()
    }

    fn cancel(&self) -> Option<CancelBy> {
        Some(CancelBy::Request(Cancel::new(Method::DELETE).ends_operation()))
    }
}

fn running(reply: &Response) -> Step {
    let word = reply.header("x-progress");
    Step {
        word: word.map(Into::into),
        percent: word.and_then(percent_in),
        ..Step::new(Status::Running)
    }
}

/// The first entry of a `batch-response` Bundle holds the status that the request itself ended with.
fn read_entry(entry: Option<Json<'_>>, reply: &Response) -> Step {
    let at = |pointer| entry?.at(pointer);
    let status = at("/response/status").and_then(Json::scalar).unwrap_or_default();
    match status_code(&status) {
        Some(202) => running(reply),
        Some(400..) => {
            let outcomes = [at("/response/outcome"), at("/resource")];
            let issue = outcomes.into_iter().flatten().find_map(Issue::worst_in);
            let error = issue.map_or_else(|| ServiceError::new(status), |issue| issue.error);
            Step::new(Status::Failed).with_error(error)
        }
        _ => Step::new(Status::Succeeded),
    }
}

/// Some servers answer every poll with 200 and an `AsyncJob` resource.
fn read_job(status: Option<Json<'_>>, job: Json<'_>) -> Result<Step> {
    let word = status.and_then(Json::string);
    let word = word.ok_or_else(|| Error::protocol("the AsyncJob has no `status`"))?;
    let status = words::status(&word, &[]).or_else(|| words::monitor_ending(&word));
    let step = Step::new(status.unwrap_or(Status::Running)).with_word(word);
    let outcome = |parameter: Json<'_>| Issue::worst_in(parameter.get("resource")?);
    Ok(match job.at("/output/parameter").and_then(|all| all.find_map(outcome)) {
        Some(issue) => step.with_error(issue.error),
        None => step,
    })
}

/// The number in a status such as `202 Accepted`.
fn status_code(status: &str) -> Option<u16> {
    status.split_whitespace().next()?.parse().ok()
}

/// An error in an `OperationOutcome`.
struct Issue {
    error: ServiceError,
    transient: bool,
}

impl Issue {
    fn worst_in(body: Json<'_>) -> Option<Self> {
        let [kind, issues] = body.pick(["resourceType", "issue"]);
        kind?.string().filter(|kind| kind == "OperationOutcome")?;
        let issues = issues?;
        let lasting = issues.find_map(|issue| Self::read(issue).filter(|issue| !issue.transient));
        lasting.or_else(|| issues.find_map(Self::read))
    }

    fn read(issue: Json<'_>) -> Option<Self> {
        let members = issue.pick(["severity", "code", "diagnostics"]);
        let [severity, code, diagnostics] = members.map(|member| member?.string());
        if matches!(severity.as_deref(), Some("information" | "warning" | "success")) {
            return None;
        }
        let text = issue.at("/details/text").and_then(Json::string);
        let message = text.into_iter().chain(diagnostics).collect::<Vec<_>>().join(": ");
        let code = code.unwrap_or("unknown".into());
        let transient = severity.as_deref() != Some("fatal") && TRANSIENT.contains(&&*code);
        Some(Self { error: ServiceError::new(message).with_code(code), transient })
    }
}

/// `X-Progress` is free text, often such as "50% complete".
fn percent_in(text: &str) -> Option<f64> {
    let (before, _) = text.split_once('%')?;
    before.trim_end().rsplit(|c: char| !c.is_ascii_digit() && c != '.').next()?.parse().ok()
}
