//! Hides what looks like a credential in text from a service. This is a best effort, for the
//! credentials that the client does not know, such as those in a result.

use super::names_a_key;
use crate::redact::REDACTED;

pub(crate) fn scrubbed(text: &str) -> String {
    without_keys(text).split_inclusive([' ', '"', '<', '>']).map(without_secrets_of_url).collect()
}

/// In JSON, also inside a string, in XML, and in `name=value`.
fn without_keys(mut rest: &str) -> String {
    let mut shown = String::new();
    while let Some(at) = rest.find([':', '=', '>']) {
        let name = rest[..at].trim_end_matches([' ', '"', '\\']);
        let name = name.rsplit(|it: char| !it.is_alphanumeric() && !"-_".contains(it)).next();
        let (before, value) = rest.split_at(rest.len() - rest[at + 1..].trim_start().len());
        // A plural such as `keys` counts only before a list, because `tokens` is often a count.
        let name = name
            .map(|it| if value.starts_with(['[', '{']) { it.trim_end_matches('s') } else { it });
        let hidden = if name.is_some_and(names_a_key) { length_of(value) } else { 0 };
        shown.extend([before, if hidden > 0 { REDACTED } else { "" }]);
        rest = &value[hidden..];
    }
    shown + rest
}

/// The length of the value that this text begins with.
fn length_of(value: &str) -> usize {
    let (mut depth, mut is_escaped) = (0, false);
    let end = match value.as_bytes() {
        [b'{' | b'[', ..] => value
            .bytes()
            .position(|byte| {
                depth += i32::from(b"{[".contains(&byte)) - i32::from(b"}]".contains(&byte));
                depth == 0
            })
            .map(|last| last + 1),
        [b'"', inside @ ..] => inside
            .iter()
            .position(|&byte| {
                let ends = byte == b'"' && !is_escaped;
                is_escaped = byte == b'\\' && !is_escaped;
                ends
            })
            .map(|length| length + 2),
        [b'\\', b'"', ..] => value[2..].find("\\\"").map(|length| length + 4),
        _ => value.find([',', ';', '&', '<', '"', '}']),
    };
    end.unwrap_or(value.len())
}

/// A link in a reply is often signed, and a database's has a password.
fn without_secrets_of_url(word: &str) -> String {
    let (word, end) = word.split_at(word.trim_end_matches([' ', '"', '<', '>']).len());
    let place = match word.split_once('?') {
        Some((place, query)) if query.contains('=') => format!("{place}?{REDACTED}"),
        _ => word.to_owned(),
    };
    let user_info =
        place.split_once(":/").or(place.split_once(":\\/")).and_then(|(scheme, rest)| {
            let (user, host) = rest.rsplit_once('@')?;
            user.contains(':').then(|| format!("{scheme}://{REDACTED}@{host}"))
        });
    user_info.unwrap_or(place) + end
}
