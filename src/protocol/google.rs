//! Google's long-running operations (AIP-151).

use http::Method;
use percent_encoding::AsciiSet;

use super::{Cancel, Dialect, Exchange, ResultLocation, Step, template};
use crate::{Error, Result, ServiceError, Status, reply::json::Json};

/// `google.rpc.Code.CANCELLED`.
const CANCELLED: [&str; 2] = ["1", "CANCELLED"];

/// Names keep what is harmless in a path, as in the project id `example.com:app`.
const ESCAPED: &AsciiSet =
    &template::RESERVED.remove(b':').remove(b'@').remove(b'=').remove(b'+').remove(b',');

pub(super) struct Google;

impl Dialect for Google {
    fn name(&self) -> &str {
        "google"
    }

    fn read_start(&self, start: &Exchange<'_>) -> Result<Step> {
        let step = self.read_poll(start)?;
        if step.status.is_final() {
            return Ok(step);
        }
        let name = start.json().get("name").and_then(Json::string);
        let name = name.ok_or_else(|| Error::protocol("the operation has no `name` to poll"))?;
        let segments: Vec<_> =
            name.split('/').map(|it| template::encode(it, ESCAPED)).collect::<Result<_>>()?;
        let version = start.url().path().split('/').find(|segment| !segment.is_empty());
        let path: Vec<_> = version.into_iter().chain(segments.iter().map(String::as_str)).collect();
        Ok(step.poll_at(format!("/{}", path.join("/"))))
    }

    fn read_poll(&self, poll: &Exchange<'_>) -> Result<Step> {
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
        Ok(Step { percent, ..step })
    }

    fn cancel(&self) -> Option<Cancel> {
        Some(Cancel::new(Method::POST).suffix(":cancel"))
    }
}
