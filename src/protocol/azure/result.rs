//! Where the result of an Azure operation is.

use super::{Azure, FinalStateVia, Mode, report::Report};
use crate::{
    protocol::{Exchange, ResultLocation, start::Verb},
    reply::{json::Json, link::is_same},
};

/// `is_status_body` tells a reply that reports the status from one that is the result itself.
pub(super) fn locate(
    state: &Azure,
    poll: &Exchange<'_>,
    report: &Report<'_>,
    is_status_body: bool,
) -> ResultLocation {
    match (link(state, poll, report, is_status_body), report.result) {
        (Some(link), _) => ResultLocation::Link(link),
        (None, _) if !is_status_body => ResultLocation::Reply,
        (None, Some(member)) => ResultLocation::Here(poll.reply().narrowed_to(member.raw())),
        (None, None) => ResultLocation::Here(poll.reply().clone()),
    }
}

/// The first rule that matches decides. `None` is the last poll.
fn link(
    state: &Azure,
    poll: &Exchange<'_>,
    report: &Report<'_>,
    is_status_body: bool,
) -> Option<String> {
    let start = poll.start;
    let request =
        || start.url.as_ref().filter(|_| !start.went_to(poll.url())).map(ToString::to_string);
    let location = state.notes.location.as_deref();
    let moved = || {
        let link = poll.reply().link("location").filter(|_| is_status_body)?;
        let unchanged = poll.resolve(&link).is_ok_and(|url| is_same(&url, poll.url()));
        (!unchanged).then(|| link.into_owned())
    };
    let at_location = state.mode == Mode::Location;
    match (poll.settings.azure.via, location) {
        (Some(FinalStateVia::OriginalUri), _) => return request(),
        (Some(FinalStateVia::AzureAsyncOperation), _) if start.verb == Verb::Write => {
            return request();
        }
        (Some(FinalStateVia::AzureAsyncOperation | FinalStateVia::OperationLocation), _) => {
            return None;
        }
        (Some(FinalStateVia::Location), Some(location)) => return Some(location.to_owned()),
        (Some(FinalStateVia::Location), None) if at_location => return moved(),
        _ => {}
    }
    // In a resource, `resourceLocation` can be a region such as "westus".
    let field = report.resource_location.and_then(Json::string);
    let field = field.filter(|link| is_status_body || link.contains('/'));
    if let Some(link) = poll.reply().link("resource-location").or(field) {
        return Some(link.into_owned());
    }
    match start.verb {
        _ if !is_status_body => None,
        Verb::Delete => None,
        Verb::Write if at_location => moved().or_else(request),
        Verb::Write => request(),
        Verb::Action if at_location => moved(),
        Verb::Action => location.map(str::to_owned),
    }
}
