//! Reads a time, such as `1h30m`.

use std::time::Duration;

const UNITS: [(&str, f64); 5] =
    [("ms", 0.001), ("s", 1.0), ("m", 60.0), ("h", 3600.0), ("d", 86_400.0)];

pub fn duration(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().or_else(|| seconds_in_units(text));
    let duration = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or_else(|| "expected seconds, or a time such as 250ms, 90s, 10m or 1h30m".into())
}

/// humantime would do this, but it panics on an overflow.
fn seconds_in_units(mut text: &str) -> Option<f64> {
    let mut seconds = 0.0;
    loop {
        let (number, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.')?);
        let (name, unit) = UNITS.iter().find(|(name, _)| rest.starts_with(name))?;
        seconds += number.parse::<f64>().ok()? * unit;
        text = rest[name.len()..].trim_start();
        if text.is_empty() {
            return Some(seconds);
        }
    }
}
