//! Tells the ids and times that stand beside a reason from the reason itself.

use uuid::Uuid;

use super::{json::Json, names::words_of};

const IDS: [&str; 3] = ["id", "uuid", "guid"];
const TIMES: [&str; 5] = ["at", "date", "time", "timestamp", "utc"];

/// These show a request's id even if that has no digit.
const TRACING: [&str; 5] = ["activity", "correlation", "request", "trace", "tracking"];

pub(super) fn is_id(name: &str, value: Json<'_>) -> bool {
    value.scalar().is_some_and(|text| is_named(name, &IDS, &text) || Uuid::try_parse(&text).is_ok())
}

pub(super) fn is_time(name: &str, value: Json<'_>) -> bool {
    value.scalar().is_some_and(|text| is_named(name, &TIMES, &text) || is_date_and_time(&text))
}

/// A field error, such as `"start_date": "is in the past"`, does not count.
fn is_named(name: &str, last_words: &[&str], text: &str) -> bool {
    let words = words_of(name);
    let mut words = words.rsplit(['_', '-', '.']);
    words.next().is_some_and(|last| last_words.contains(&last))
        && !text.contains(' ')
        && (text.contains(|it: char| it.is_ascii_digit())
            || words.next().is_some_and(|word| TRACING.contains(&word)))
}

/// As in `2031-01-02T03:04:05Z`, `1/2/2031 3:04:05 PM` or a header's date.
fn is_date_and_time(text: &str) -> bool {
    let is_numeric = text.starts_with(|first: char| first.is_ascii_digit())
        && text.matches(':').count() >= 2
        && text.matches(['-', '/']).count() >= 2
        && text.chars().all(|it| it.is_ascii_digit() || " +-./:ACGMPTUZ".contains(it));
    is_numeric || httpdate::parse_http_date(text).is_ok()
}
