//! `Prefer: wait`, which invites a service to keep a request open (RFC 7240).

use std::time::Duration;

use http::HeaderMap;

/// What Replicate waits for a bare `wait`.
const USUAL_SECONDS: u64 = 60;
const MOST_SECONDS: u64 = 86_400;

pub(super) fn preferred_wait(headers: &HeaderMap) -> Option<Duration> {
    let lines = headers.get_all("prefer").into_iter().filter_map(|line| line.to_str().ok());
    let seconds = lines.flat_map(|line| line.split([',', ';'])).find_map(|preference| {
        let (name, number) = preference.split_once('=').unwrap_or((preference, ""));
        let number = number.trim().trim_matches('"');
        name.trim().eq_ignore_ascii_case("wait").then(|| number.parse().unwrap_or(USUAL_SECONDS))
    })?;
    Some(Duration::from_secs(seconds.min(MOST_SECONDS)))
}
