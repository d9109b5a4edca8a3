//! Tells the ids and times that stand beside a reason from the reason itself.

use uuid::Uuid;

use super::{json::Json, names::words_of};

const LAST_WORDS: [&str; 8] = ["id", "uuid", "guid", "at", "date", "time", "timestamp", "utc"];

/// Before `id`, these show a request's id even if that has no digit.
const TRACING: [&str; 6] = ["activity", "correlation", "error", "request", "trace", "tracking"];

/// A field error, such as `"start_date": "is in the past"`, is none, whatever its name.
pub(super) fn is_id_or_time(name: &str, value: Json<'_>) -> bool {
    let Some(text) = value.scalar() else { return false };
    let words = words_of(name);
    let mut words = words.rsplit(['_', '-', '.']);
    let is_named_so = words.next().is_some_and(|last| LAST_WORDS.contains(&last));
    let is_a_code = text.contains(|it: char| it.is_ascii_digit())
        || words.next().is_some_and(|word| TRACING.contains(&word));
    (is_named_so && is_a_code && !text.contains(' '))
        || Uuid::try_parse(&text).is_ok()
        || is_time(&text)
}

/// As in `2031-01-02T03:04:05Z`, `1/2/2031 3:04:05 PM` or a header's date.
fn is_time(text: &str) -> bool {
    let is_numeric = text.starts_with(|first: char| first.is_ascii_digit())
        && text.matches(':').count() >= 2
        && text.matches(['-', '/']).count() >= 2
        && text.chars().all(|it| it.is_ascii_digit() || " +-./:ACGMPTUZ".contains(it));
    is_numeric || httpdate::parse_http_date(text).is_ok()
}
