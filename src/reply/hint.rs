//! How long a reply asks its client to wait.

use std::time::{Duration, SystemTime};

use super::Response;

impl Response {
    /// The wait that this reply asks for: `retry-after-ms`, then `x-ms-retry-after-ms`, then
    /// `Retry-After` as seconds or as a date. Unreadable values are passed over.
    pub fn retry_after(&self) -> Option<Duration> {
        // Most replies have none, and one pass shows that.
        self.fields().find(|(name, _)| name.ends_with(b"after") || name.ends_with(b"after-ms"))?;
        let milliseconds = |name| duration(self.header(name)?, 1000.0);
        milliseconds("retry-after-ms").or_else(|| milliseconds("x-ms-retry-after-ms")).or_else(
            || {
                let value = self.header("retry-after")?;
                duration(value, 1.0).or_else(|| self.time_until(value))
            },
        )
    }

    /// Measured on the server's clock, which may be far from ours.
    fn time_until(&self, date: &str) -> Option<Duration> {
        let then = httpdate::parse_http_date(date).ok()?;
        let now = self.header("date").and_then(|date| httpdate::parse_http_date(date).ok());
        Some(then.duration_since(now.unwrap_or_else(SystemTime::now)).unwrap_or_default())
    }
}

fn duration(number: &str, per_second: f64) -> Option<Duration> {
    // Rust also parses "inf" and "NaN".
    if !number.starts_with(|first: char| first.is_ascii_digit() || first == '.') {
        return None;
    }
    let seconds = number.parse::<f64>().ok()? / per_second;
    Some(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}
