//! Checks a reply that would be taken for a success only because it names nothing else to do.
//!
//! The service may not speak Azure's protocol at all, and then its job may be running or have failed.

use super::unfinished::{self, find_member, word_in};
use crate::{
    Error, Response, Result, Status,
    protocol::{Exchange, refusal, web_page, words},
    reply::json::Json,
};

const CHOOSE: &str = "Choose the service's protocol with `Client::with_protocol`, or describe it with \
    a `Description`. If this reply is the result, use `Protocol::without_start_check`";

/// How many objects deep the reply from an unknown URL is searched.
const DEPTH: usize = 3;

/// Fails if a start's reply is plainly of another protocol.
pub(super) fn check_protocol(body: Json<'_>) -> Result<()> {
    if let Some(sign) = refusal::shown_by(body) {
        return Err(Error::protocol(format_args!("the start was refused with {sign}")));
    }
    let is_at_work = |name: &str, value: Json<'_>| {
        unfinished::is_sign(name, value)
            || word_in(name, value).is_some_and(|word| words::is(&word, "working"))
    };
    let [version, result] = body.pick(["jsonrpc", "result"]);
    if let Some(sign) = version.and(result).and_then(|it| find_member(it, 2, &is_at_work)) {
        return Err(may_be_running(&sign));
    }
    let is_an_agents_word = |_: &str, value: Json<'_>| {
        value.raw().starts_with("\"TASK_STATE_") && value.raw() != "\"TASK_STATE_COMPLETED\""
    };
    // Each level of the search scans its part again, which most bodies can be spared.
    let depth = if body.raw().contains("TASK_STATE_") { usize::MAX } else { 0 };
    find_member(body, depth, &is_an_agents_word).map_or(Ok(()), |sign| Err(no_success(&sign)))
}

pub(super) fn check_finished(body: Json<'_>) -> Result<()> {
    unfinished::sign_in(body).map_or(Ok(()), |sign| Err(may_be_running(&sign)))
}

/// The same for a monitor that says it has succeeded, whose `result` may have a state of its own.
pub(super) fn check_beside_result(body: Json<'_>) -> Result<()> {
    let sign = body.find_member(|name, value| {
        let is_result = name.eq_ignore_ascii_case("result");
        if is_result { None } else { find_member(value, 1, &unfinished::is_sign) }
    });
    let sign = find_member(body, 1, &unfinished::is_sign).or(sign);
    sign.map_or(Ok(()), |sign| Err(may_be_running(&sign)))
}

/// Whether this poll's URL, or the head of its reply, shows that the service speaks Azure's protocol.
pub(super) fn is_azures(poll: &Exchange<'_>) -> bool {
    poll.code() == 202
        || poll.url().query_pairs().any(|(name, _)| name.eq_ignore_ascii_case("api-version"))
        || poll.reply().has_header_with_prefix("x-ms-")
}

/// Fails unless a reply from an unknown URL looks like nothing but a success.
///
/// A `status` of success may be about the poll alone, as in `{"status": "success", "data":
/// {"state": "running"}}`. But it is some evidence, so beside it an unknown word does not count.
pub(super) fn check_success(poll: &Exchange<'_>, has_status: bool) -> Result<()> {
    let body = poll.json();
    check_finished(body)?;
    if is_xml(body.raw(), poll.reply()) {
        return Err(no_success("XML"));
    }
    if body.get("error").is_some_and(|error| !error.is_blank()) {
        return Err(no_success("an `error`"));
    }
    let is_doubtful = |name: &str, value: Json<'_>| {
        state_in(name, value).is_some_and(|word| match meaning(&word) {
            Some(status) => status != Status::Succeeded,
            None => !has_status || unfinished::is_sign(name, value),
        })
    };
    find_member(body, DEPTH, &is_doubtful).map_or(Ok(()), |sign| Err(no_success(&sign)))
}

/// Some frameworks label all text as HTML.
fn is_xml(text: &str, reply: &Response) -> bool {
    (text.starts_with("<?xml") && !text.contains("<html"))
        || (text.starts_with('<') && !web_page::is_html(text, reply.header("content-type")))
}

/// The word or number of a member whose name ends in `status`, `state` or `phase`.
fn state_in(name: &str, value: Json<'_>) -> Option<String> {
    let name = name.to_ascii_lowercase();
    let is_named_so = ["status", "state", "phase"].iter().any(|end| name.ends_with(end));
    is_named_so.then(|| value.scalar())?.map(Into::into)
}

/// A word may have a prefix, as `JOB_STATE_SUCCEEDED` has, or be an HTTP status.
fn meaning(word: &str) -> Option<Status> {
    if word == "true" || word.parse().is_ok_and(|code: u16| code / 100 == 2 && code != 202) {
        return Some(Status::Succeeded);
    }
    let unprefixed = ["STATE_", "STATUS_"].iter().find_map(|prefix| word.rsplit_once(prefix));
    let word = unprefixed.map_or(word, |(_, word)| word);
    words::status(word, &[]).or_else(|| words::monitor_ending(word))
}

fn may_be_running(sign: &str) -> Error {
    Error::protocol(format_args!(
        "the reply has {sign}, so the job may be running, but the Azure protocol cannot follow it. \
         {CHOOSE}"
    ))
}

fn no_success(sign: &str) -> Error {
    Error::protocol(format_args!(
        "the reply has {sign}, so the Azure protocol cannot take it for a success. {CHOOSE}"
    ))
}
