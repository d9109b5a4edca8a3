//! Reads a poll's reply.

use http::{Method, StatusCode};

use super::{Mode, State, report::Report, result};
use crate::{
    Error, Response, Result, Status,
    protocol::{Cancel, Exchange, Step, redirect},
};

impl State {
    pub(in crate::protocol) fn read_poll(&mut self, poll: &Exchange<'_>) -> Result<Step> {
        if self.fallback().is_some() {
            self.edit_notes(|notes| notes.fallback = None);
        }
        if poll.reply().status() == StatusCode::SEE_OTHER {
            return redirect::to_result(poll.reply());
        }
        let report = Report::read(&poll.body, poll.settings)?;
        let described = poll.settings.azure.status_pointer().is_some();
        let status = match self.mode {
            Mode::Resource => None,
            Mode::Location if !described => report.status_of_status_body(),
            _ => report.status(),
        };
        let is_status_body = status.is_some();
        let step = match (status, self.mode) {
            (Some(step), _) => step,
            (None, _) if poll.code() == 202 => report.under_way(),
            (None, Mode::Resource | Mode::Location) if !described => report.as_resource(),
            (None, Mode::Resource) => report.state().ok_or_else(|| no_status(poll))?,
            (None, _) => return Err(no_status(poll)),
        };
        if step.status == Status::Succeeded {
            return Ok(Step {
                result: result::locate(self, poll, &report, is_status_body),
                ..step
            });
        }
        Ok(match (self.mode, &poll.settings.poll_header) {
            (Mode::Described, Some(header)) => step.follow(poll.reply(), header),
            (Mode::OperationLocation, _) => step.follow(poll.reply(), "operation-location"),
            (Mode::Location, _) => step.follow(poll.reply(), "location"),
            // Container Registry sends a broken Azure-AsyncOperation on its polls.
            _ => step,
        })
    }
}

/// Whether a poll's reply that is not 2xx reports on the operation.
pub(in crate::protocol) fn is_report(reply: &Response) -> bool {
    reply.status() == StatusCode::SEE_OTHER
}

pub(in crate::protocol) fn cancel() -> Cancel {
    Cancel::new(Method::POST).suffix(":cancel")
}

fn no_status(poll: &Exchange<'_>) -> Error {
    let pointer = poll.settings.azure.status_pointer().unwrap_or("/status");
    let code = poll.reply().status();
    Error::protocol(format_args!("a poll answered {code} with no status at `{pointer}`"))
}
