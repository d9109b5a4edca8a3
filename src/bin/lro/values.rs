//! Reads the values of flags. A mistake here is one in the command line, with its exit code.

use std::{path::Path, time::Duration};

use super::protocols::names;

pub fn duration(text: &str) -> Result<Duration, String> {
    let duration = match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        // A capital M would be months, which nobody means here.
        Err(_) => humantime::parse_duration(&text.to_lowercase()).ok(),
    };
    duration.ok_or_else(|| "expected seconds, or a time such as 250ms, 90s, 10m or 1h30m".into())
}

/// This is checked here, because by the first page the job would have been started.
pub fn pointer(text: &str) -> Result<String, String> {
    let is_pointer = text.is_empty() || text.starts_with('/');
    is_pointer
        .then(|| text.to_owned())
        .ok_or_else(|| format!("expected a JSON pointer, such as /{text}"))
}

pub fn name_or_file(text: &str) -> Result<String, String> {
    let is_path = text.contains(['/', '\\', '.']) || Path::new(text).exists();
    if is_path || names().any(|name| name == text) {
        return Ok(text.to_owned());
    }
    Err(format!("expected a file, or one of {}", names().collect::<Vec<_>>().join(", ")))
}
