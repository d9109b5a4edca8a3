//! Makes text safe to show: no secrets, no control characters, no floods.

use std::borrow::Cow;

pub(crate) const REDACTED: &str = "REDACTED";

const LONGEST_TEXT: usize = 4096;

/// Escapes what a terminal or a log would act on, and cuts very long text.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    if text.len() <= LONGEST_TEXT && !text.contains(is_unprintable) {
        return Cow::Borrowed(text);
    }
    let mut shown = String::new();
    for character in text.chars() {
        if shown.len() >= LONGEST_TEXT {
            shown.push('…');
            break;
        }
        if is_unprintable(character) {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    Cow::Owned(shown)
}

/// Control characters, line separators and the marks that reorder text.
fn is_unprintable(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// A URL, absolute or not, without its user info, its fragment, and the query values that are
/// neither `api-version` nor `allowed`.
pub(crate) fn url(url: &str, allowed: &[String]) -> String {
    let url = url.split('#').next().unwrap_or(url);
    let (place, query) = url.split_once('?').unwrap_or((url, ""));
    let mut shown = without_user_info(place);
    for (index, pair) in query.split('&').filter(|pair| !pair.is_empty()).enumerate() {
        shown.push(if index == 0 { '?' } else { '&' });
        match pair.split_once('=') {
            Some((name, _)) if is_allowed(name, allowed) => shown.push_str(pair),
            Some((name, _)) => shown.extend([name, "=", REDACTED]),
            None => shown.push_str(REDACTED),
        }
    }
    printable(&shown).into_owned()
}

fn is_allowed(name: &str, allowed: &[String]) -> bool {
    let mut names = allowed.iter().map(String::as_str).chain(["api-version"]);
    names.any(|allowed| allowed.eq_ignore_ascii_case(name))
}

fn without_user_info(place: &str) -> String {
    let Some((scheme, rest)) = place.split_once("//") else { return place.to_owned() };
    let authority = rest.split('/').next().unwrap_or(rest);
    let host = authority.rfind('@').map_or(0, |at| at + 1);
    format!("{scheme}//{}", &rest[host..])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_keeps_only_allowed_values() {
        let shown = url("https://me:pw@host/a@b?api-version=1&sig=x&bare&top=5#f", &["TOP".into()]);
        assert_eq!(shown, "https://host/a@b?api-version=1&sig=REDACTED&REDACTED&top=5");
    }

    #[test]
    fn control_characters_are_escaped() {
        assert_eq!(printable("é\x1b[2J\n\u{9b}\u{202e}"), r"é\u{1b}[2J\n\u{9b}\u{202e}");
    }

    #[test]
    fn long_text_is_cut() {
        assert_eq!(printable(&"é".repeat(9000)), "é".repeat(2048) + "…");
    }
}
