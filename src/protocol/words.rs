//! Status words, compared without case, spaces, `_` or `-`.

use crate::Status;

const KNOWN: [(&str, Status); 15] = [
    ("running", Status::Running),
    ("inprogress", Status::Running),
    ("accepted", Status::Running),
    ("succeeded", Status::Succeeded),
    ("success", Status::Succeeded),
    ("completed", Status::Succeeded),
    ("partiallysucceeded", Status::Succeeded),
    ("partiallycompleted", Status::Succeeded),
    ("notstarted", Status::NotStarted),
    ("queued", Status::NotStarted),
    ("pending", Status::NotStarted),
    ("canceled", Status::Canceled),
    ("cancelled", Status::Canceled),
    ("canceling", Status::Canceling),
    ("cancelling", Status::Canceling),
];

/// A monitor has more ways to end, so that no wait goes on for ever. A provisioning state does
/// not, and neither does a result that happens to have a `status`.
const MONITOR_ENDINGS: [(&str, Status); 12] = [
    ("error", Status::Failed),
    ("errored", Status::Failed),
    ("failure", Status::Failed),
    ("expired", Status::Failed),
    ("timedout", Status::Failed),
    ("rejected", Status::Failed),
    ("aborted", Status::Canceled),
    ("terminated", Status::Canceled),
    ("done", Status::Succeeded),
    ("finished", Status::Succeeded),
    ("complete", Status::Succeeded),
    ("successful", Status::Succeeded),
];

/// The ending that one of a monitor's further words stands for.
pub(super) fn monitor_ending(word: &str) -> Option<Status> {
    MONITOR_ENDINGS.into_iter().find_map(|(known, status)| is(word, known).then_some(status))
}

/// What a word means, if it is known. The caller's own words come first, the latest foremost.
pub(super) fn status(word: &str, own: &[(String, Status)]) -> Option<Status> {
    let own = own.iter().rev().map(|(word, status)| (word.as_str(), *status));
    let found = own.chain(KNOWN).find(|(known, _)| is(word, known)).map(|(_, status)| status);
    let ends_in_failed = || letters(word).rev().take("failed".len()).eq("failed".chars().rev());
    found.or_else(|| ends_in_failed().then_some(Status::Failed))
}

pub(super) fn is(word: &str, known: &str) -> bool {
    // A numeric code is a word too, and -1 is not 1.
    let is_negative = |word: &str| word.starts_with('-') && word.parse::<f64>().is_ok();
    word.eq_ignore_ascii_case(known)
        || (letters(word).eq(letters(known)) && is_negative(word) == is_negative(known))
}

fn letters(word: &str) -> impl DoubleEndedIterator<Item = char> {
    word.chars()
        .filter(|c| !c.is_whitespace() && !matches!(c, '_' | '-'))
        .flat_map(char::to_lowercase)
}
