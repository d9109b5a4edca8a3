//! Google's long-running operations (AIP-151).

use http::Method;
use percent_encoding::AsciiSet;

use super::{Cancel, CancelBy, Exchange, Reading, ResultLocation, Step, Strategy, template};
use crate::{Error, Result, ServiceError, Status, reply::json::Json};

/// `google.rpc.Code.CANCELLED`.
const CANCELLED: [&str; 2] = ["1", "CANCELLED"];

/// Names keep what is harmless in a path, as in the project id `example.com:app`.
const ESCAPED: &AsciiSet =
    &template::RESERVED.remove(b':').remove(b'@').remove(b'=').remove(b'+').remove(b',');

pub(super) struct Google;

impl Strategy for Google {
    fn name(&self) -> &str {
        "google"
    }

    fn read_start(&self, start: &Exchange<'_>) -> Result<Reading> {
        let step = self.read_poll(start)?.step;
        if step.status.is_final() {
            return Ok(step.into());
        }
        let name = start.json().get("name").and_then(Json::string);
        let name = name.ok_or_else(|| Error::protocol("the operation has no `name` to poll"))?;
        let segments: Vec<_> =
            name.split('/').map(|it| template::encode(it, ESCAPED)).collect::<Result<_>>()?;
        // Speech and Drive give a bare id.
        let collection = if name.contains('/') { "" } else { "operations/" };
        let root = api_root(start.url().path());
        Ok(step.poll_at(format!("{root}/{collection}{}", segments.join("/"))).into())
    }

    fn read_poll(&self, poll: &Exchange<'_>) -> Result<Reading> {
        let [name, done, error, response, metadata] =
            poll.body.pick(["name", "done", "error", "response", "metadata"])?;
        if name.or(done).or(metadata).is_none() && poll.code() != 202 {
            return Err(Error::protocol("the reply has no status: neither `name` nor `done`"));
        }
        let percents = metadata.map(|it| it.pick(["progressPercent", "progressPercentage"]));
        let percent = percents.into_iter().flatten().flatten().find_map(Json::number);
        let step = match error {
            _ if done.and_then(Json::scalar).as_deref() != Some("true") => {
                Step::new(Status::Running)
            }
            Some(error) => {
                let error = ServiceError::from_json(error).map(Box::new);
                let code = error.as_deref().and_then(ServiceError::code);
                let canceled = code.is_some_and(|code| CANCELLED.contains(&code));
                Step {
                    error,
                    ..Step::new(if canceled { Status::Canceled } else { Status::Failed })
                }
            }
            None => {
                let result = poll.reply().narrowed_to(response.map_or("", Json::raw));
                Step { result: ResultLocation::Here(result), ..Step::new(Status::Succeeded) }
            }
        };
        Ok(Step { percent, ..step }.into())
    }

    fn cancel(&self) -> Option<CancelBy> {
        Some(CancelBy::Request(Cancel::new(Method::POST).suffix(":cancel")))
    }
}

/// A path up to its first version segment, such as `v1` or `v2beta1`, less `/upload`.
fn api_root(path: &str) -> String {
    let segments: Vec<_> = path.split('/').filter(|segment| !segment.is_empty()).collect();
    let is_version = |segment: &&str| {
        matches!(segment.as_bytes(), [b'v', b'0'..=b'9', ..])
            || matches!(*segment, "alpha" | "beta")
    };
    let length = segments.iter().position(is_version).map_or(1, |version| version + 1);
    let root = segments.iter().take(length).filter(|segment| **segment != "upload");
    // In `/v1:batchRun`, the version has the method's name behind it.
    root.flat_map(|segment| ["/", segment.split(':').next().unwrap_or(segment)]).collect()
}
