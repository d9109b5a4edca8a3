//! The beginning of a body, for an error to show.

use std::fmt;

use super::{Response, ServiceError, scrubbed};
use crate::{redact::printable, secrets::Secrets};

const SHOWN_CHARS: usize = 300;

/// Much more is kept than shown, so that a secret is still whole when it is looked for.
const KEPT_CHARS: usize = 16 * 1024;

/// Displays on one line, [scrubbed].
#[derive(Clone)]
pub(crate) struct Excerpt {
    beginning: String,
    /// What may be a reason. It is shown if it stands further on.
    message: String,
}

impl Excerpt {
    pub(crate) fn of(reply: &Response, reason: Option<&ServiceError>) -> Option<Self> {
        let keep = |text: &str| text.trim().chars().take(KEPT_CHARS).collect::<String>();
        let message = keep(reason.and_then(ServiceError::message).unwrap_or_default());
        Some(Self { beginning: keep(&reply.report()), message })
            .filter(|it| !it.beginning.is_empty())
    }

    pub(crate) fn erase(&mut self, secrets: &Secrets) {
        for text in [&mut self.beginning, &mut self.message] {
            *text = secrets.erased(std::mem::take(text));
        }
    }
}

impl fmt::Display for Excerpt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (beginning, message) = (shown(&self.beginning), shown(&self.message));
        write!(f, "`{beginning}`")?;
        if beginning.ends_with('…') && !beginning.contains(&message) {
            write!(f, ", and says `{message}`")?;
        }
        Ok(())
    }
}

fn shown(text: &str) -> String {
    let mut line = scrubbed(&text.split_whitespace().collect::<Vec<_>>().join(" "));
    if let Some((end, _)) = line.char_indices().nth(SHOWN_CHARS) {
        line.replace_range(end.., "…");
    }
    printable(&line).into_owned()
}
