//! Reads the values of flags. A mistake here is one in the command line, with its exit code.

use std::path::Path;

use super::protocols::names;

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
