//! FHIR's asynchronous request pattern, as in bulk export.

use http::{HeaderMap, HeaderValue, Method};

use super::{Cancel, Dialect, Exchange, Step, redirect};
use crate::{Error, Response, Result, ServiceError, Status, reply::json::Json};

/// `transient` and the codes under it in FHIR's IssueType.
const TRANSIENT: [&str; 7] =
    ["transient", "lock-error", "no-store", "exception", "timeout", "incomplete", "throttled"];

pub(super) struct Fhir;

impl Dialect for Fhir {
    fn name(&self) -> &str {
        "fhir"
    }

    fn prepare_start(&self, headers: &mut HeaderMap) {
        headers.entry("accept").or_insert(HeaderValue::from_static("application/fhir+json"));
        let asked =
            |value: &HeaderValue| value.to_str().is_ok_and(|it| it.contains("respond-async"));
        if !headers.get_all("prefer").iter().any(asked) {
            headers.append("prefer", HeaderValue::from_static("respond-async"));
        }
    }

    fn read_start(&self, start: &Exchange<'_>) -> Result<Step> {
        match start.code() {
            202 => redirect::start_at(start.reply(), "Content-Location"),
            _ => self.read_poll(start),
        }
    }

    fn read_poll(&self, poll: &Exchange<'_>) -> Result<Step> {
        if poll.code() == 202 {
            let word = poll.reply().header("x-progress");
            let percent = word.and_then(percent_in);
            return Ok(Step { word: word.map(Into::into), percent, ..Step::new(Status::Running) });
        }
        poll.body.pick([])?;
        match Issue::worst_in(poll.json()) {
            None => Ok(Step::new(Status::Succeeded)),
            Some(Issue { error, transient: false }) => {
                Ok(Step::new(Status::Failed).with_error(error))
            }
            Some(Issue { error, .. }) => {
                let fault =
                    Error::protocol(format_args!("a poll answered {}", poll.reply().status()));
                Err(fault.with_service_error(error).transient())
            }
        }
    }

    fn is_report(&self, reply: &Response) -> bool {
        // These are about the poll, whatever their body says: they report no ending.
        !matches!(reply.status().as_u16(), 300..=399 | 401 | 403 | 404 | 408 | 429)
            && Issue::worst_in(Json::new(&reply.text_lossy())).is_some()
    }

    fn cancel(&self) -> Option<Cancel> {
        Some(Cancel::new(Method::DELETE).ends_operation())
    }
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
