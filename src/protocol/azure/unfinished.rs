//! Signs that a reply with nothing to poll is a job at work, and not a result.

use crate::{Error, protocol::words, reply::json::Json};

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

/// Fails if a member at the top of the body, or one object down, shows an unfinished job.
pub(super) fn check(body: Json<'_>) -> Result<(), Error> {
    let one_down = || body.find_member(|_, value| value.is_object().then(|| sign_in(value))?);
    let Some(sign) = sign_in(body).or_else(one_down) else { return Ok(()) };
    Err(Error::protocol(format_args!(
        "the reply has `{sign}`, so the job may be running, but the Azure protocol cannot follow \
         it. Choose the service's protocol with `Client::with_protocol`, or describe it with a \
         `Description`"
    )))
}

fn sign_in(object: Json<'_>) -> Option<String> {
    object.find_member(|name, value| {
        let lower = name.to_ascii_lowercase();
        let is_sign = if lower == "done" {
            value.raw() == "false"
        } else {
            (lower.ends_with("status") || lower.ends_with("state"))
                && value.string().is_some_and(|word| is_unfinished(&word))
        };
        is_sign.then(|| format!("\"{name}\": {}", value.raw()))
    })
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
