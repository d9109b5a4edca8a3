//! How long a reply asks its client to wait.

use std::time::{Duration, UNIX_EPOCH};

use super::Response;

pub(super) const HINTS: [&str; 3] = ["retry-after-ms", "x-ms-retry-after-ms", "retry-after"];

/// A reset above this is a Unix time, and not a number of seconds to wait.
const LONGEST_RESET: Duration = Duration::from_secs(1_000_000_000);

impl Response {
    /// The wait that this reply asks for: `retry-after-ms`, then `x-ms-retry-after-ms`, then
    /// `Retry-After` as seconds or as a date. A throttle with none of these asks for the time until
    /// its `x-ratelimit-reset` or `ratelimit-reset`. Unreadable values are passed over.
    pub fn retry_after(&self) -> Option<Duration> {
        self.stated_wait().or_else(|| self.is_throttle().then(|| self.time_until_reset())?)
    }

    fn stated_wait(&self) -> Option<Duration> {
        // Most replies have none, and one pass shows that.
        self.fields().find(|(name, _)| name.ends_with(b"after") || name.ends_with(b"after-ms"))?;
        HINTS.into_iter().find_map(|name| match self.header(name)? {
            value if name.ends_with("-ms") => duration(value, 1000.0),
            value => duration(value, 1.0).or_else(|| Some(self.time_until(parse_date(value)?))),
        })
    }

    fn time_until_reset(&self) -> Option<Duration> {
        let names = ["x-ratelimit-reset", "ratelimit-reset"];
        Some(match names.into_iter().find_map(|name| duration(self.header(name)?, 1.0))? {
            wait if wait <= LONGEST_RESET => wait,
            seconds if seconds <= LONGEST_RESET * 1000 => self.time_until(seconds),
            // As seconds, this would be thirty thousand years away.
            milliseconds => self.time_until(milliseconds / 1000),
        })
    }

    /// Measured on the server's clock, which may be far from ours.
    fn time_until(&self, unix_time: Duration) -> Duration {
        let ours = || UNIX_EPOCH.elapsed().unwrap_or_default();
        unix_time.saturating_sub(self.header("date").and_then(parse_date).unwrap_or_else(ours))
    }
}

/// An HTTP date as a Unix time.
fn parse_date(date: &str) -> Option<Duration> {
    httpdate::parse_http_date(date).ok()?.duration_since(UNIX_EPOCH).ok()
}

fn duration(number: &str, per_second: f64) -> Option<Duration> {
    // Rust also parses "inf" and "NaN".
    if !number.starts_with(|first: char| first.is_ascii_digit() || first == '.') {
        return None;
    }
    let seconds = number.parse::<f64>().ok()? / per_second;
    Some(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}
