//! Signs that a reply with nothing to poll is a job at work, and not a result.

use std::borrow::Cow;

use crate::{protocol::words, reply::json::Json};

const UNFINISHED: [&str; 14] = [
    "notStarted",
    "queued",
    "inQueue",
    "pending",
    "accepted",
    "submitted",
    "starting",
    "validating",
    "validatingFiles",
    "provisioning",
    "preparing",
    "running",
    "inProgress",
    "processing",
];

/// No status word is longer, even with a prefix.
const LONGEST_WORD: usize = 100;

/// The member, at the top of the body or one object down, that shows an unfinished job.
pub(super) fn sign_in(body: Json<'_>) -> Option<String> {
    find_member(body, 2, &is_sign)
}

pub(super) fn is_sign(name: &str, value: Json<'_>) -> bool {
    if name.eq_ignore_ascii_case("done") {
        return value.raw() == "false";
    }
    word_in(name, value).is_some_and(|word| is_unfinished(&word))
}

/// The word of a member whose name ends in `status` or `state`.
pub(super) fn word_in<'a>(name: &str, value: Json<'a>) -> Option<Cow<'a, str>> {
    let name = name.to_ascii_lowercase();
    value.string().filter(|_| name.ends_with("status") || name.ends_with("state"))
}

/// Quotes the shallowest member that fits, within this many objects and outside arrays.
pub(super) fn find_member(
    object: Json<'_>,
    depth: usize,
    fits: &impl Fn(&str, Json<'_>) -> bool,
) -> Option<String> {
    let depth = depth.checked_sub(1).filter(|_| object.is_object())?;
    let quoted = |name: &str, value: Json<'_>| format!("`\"{name}\": {}`", value.raw());
    object
        .find_member(|name, value| fits(name, value).then(|| quoted(name, value)))
        .or_else(|| object.find_member(|_, value| find_member(value, depth, fits)))
}

/// The word may follow a prefix, as in `JOB_STATE_PENDING` or `JobPending`.
fn is_unfinished(word: &str) -> bool {
    let mut splits = word.char_indices().map(|(at, _)| word.split_at(at));
    word.len() <= LONGEST_WORD
        && splits.any(|(prefix, rest)| {
            may_precede(prefix, rest) && UNFINISHED.iter().any(|known| words::is(rest, known))
        })
}

fn may_precede(prefix: &str, word: &str) -> bool {
    let ends_a_word = prefix.chars().next_back().is_none_or(|last| {
        !last.is_alphanumeric() || (last.is_lowercase() && word.starts_with(char::is_uppercase))
    });
    let prefix = prefix.trim_end_matches(|c: char| !c.is_alphanumeric()).to_ascii_lowercase();
    ends_a_word && word.starts_with(char::is_alphabetic) && !prefix.ends_with("not")
}
