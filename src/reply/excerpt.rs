//! The beginning of a body, for an error to show.

use std::fmt;

use super::{Response, names_a_key};
use crate::{
    redact::{REDACTED, printable},
    secrets::Secrets,
};

const SHOWN_CHARS: usize = 300;

/// Much more is kept than shown, so that a secret is still whole when it is looked for.
const KEPT_CHARS: usize = 16 * 1024;

/// Displays on one line, without the queries of URLs or the members that are named like credentials.
#[derive(Clone)]
pub(crate) struct Excerpt(String);

impl Excerpt {
    pub(crate) fn of(reply: &Response) -> Option<Self> {
        let text = reply.report();
        let text = text.trim();
        (!text.is_empty()).then(|| Self(text.chars().take(KEPT_CHARS).collect()))
    }

    pub(crate) fn erase(&mut self, secrets: &Secrets) {
        self.0 = secrets.erased(std::mem::take(&mut self.0));
    }
}

impl fmt::Display for Excerpt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.0.split_whitespace().collect::<Vec<_>>().join(" ");
        let line = without_queries(&without_keys(&line));
        match line.char_indices().nth(SHOWN_CHARS) {
            Some((end, _)) => write!(f, "{}…", printable(&line[..end])),
            None => f.write_str(&printable(&line)),
        }
    }
}

fn without_keys(mut json: &str) -> String {
    let mut shown = String::new();
    while let Some((before, after)) = json.split_once(':') {
        shown.extend([before, ":"]);
        let name = before.trim_end().strip_suffix('"').and_then(|it| it.rsplit('"').next());
        json = match after.trim_start().strip_prefix('"') {
            Some(value) if name.is_some_and(names_a_key) => {
                shown.extend(["\"", REDACTED]);
                &value[end_of_string(value)..]
            }
            _ => after,
        };
    }
    shown + json
}

fn end_of_string(rest: &str) -> usize {
    let mut is_escaped = false;
    let end = rest.bytes().position(|byte| {
        let ends = byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        ends
    });
    end.unwrap_or(rest.len())
}

/// A link in a reply is often signed.
fn without_queries(text: &str) -> String {
    let pieces = text.split_inclusive([' ', '"', '<', '>']);
    let redacted = pieces.flat_map(|piece| match piece.split_once('?') {
        Some((place, query)) if query.contains('=') => {
            let end = query.trim_end_matches([' ', '"', '<', '>']).len();
            [place, "?", REDACTED, &query[end..]]
        }
        _ => [piece, "", "", ""],
    });
    redacted.collect()
}
