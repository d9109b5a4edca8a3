//! URL templates. Text from a service fills them, and never becomes structure.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use url::Url;

use crate::{
    Error, Result, redact,
    reply::{json::Json, link::resolve},
};

/// Everything but RFC 3986's unreserved characters.
pub(super) const RESERVED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Replaces each `{/pointer}` with the value at that place in `body`.
pub(super) fn fill(template: &str, body: Json<'_>) -> Result<String> {
    expand(template, |pointer| match body.at(pointer).and_then(Json::scalar) {
        Some(value) => encode(&value, RESERVED),
        None => Err(Error::protocol(format_args!("the start's reply has no value at `{pointer}`"))),
    })
}

/// A value as one path segment or query value.
pub(super) fn encode(value: &str, escaped: &'static AsciiSet) -> Result<String> {
    // URLs read these as a step up or as no segment, however they are escaped.
    if matches!(value, "" | "." | "..") {
        return Err(Error::protocol(format_args!("the id `{value}` cannot be part of a URL")));
    }
    Ok(utf8_percent_encode(value, escaped).to_string())
}

/// Checks the syntax, and that no value can choose the scheme, host or port.
pub(super) fn check(template: &str) -> Result<()> {
    let origins = |value: &str| -> Result<Vec<_>> {
        let link = expand(template, |pointer| check_pointer(pointer).map(|()| value.to_owned()))?;
        // `https:{/id}` is a path on an https base, and a host on any other.
        let bases =
            ["http://base.invalid/", "https://base.invalid/"].into_iter().flat_map(Url::parse);
        Ok(bases.map(|base| resolve(&base, &link).ok().map(|url| url.origin())).collect())
    };
    let origin = origins("a")?;
    if origin.contains(&None) || origin != origins("b")? {
        return Err(invalid(template, "must be an http(s) URL whose host holds no placeholder"));
    }
    Ok(())
}

pub(crate) fn check_pointer(pointer: &str) -> Result<()> {
    if pointer.is_empty() || pointer.starts_with('/') {
        return Ok(());
    }
    Err(Error::invalid_input(format_args!("`{pointer}` is not a JSON pointer; try `/{pointer}`")))
}

fn expand(template: &str, value: impl Fn(&str) -> Result<String>) -> Result<String> {
    let (mut filled, mut rest) = (String::new(), template);
    while let Some((before, after)) = rest.split_once('{') {
        let pointer;
        (pointer, rest) = after.split_once('}').ok_or_else(|| invalid(template, "lacks a `}`"))?;
        filled.extend([before, &value(pointer)?]);
    }
    Ok(filled + rest)
}

fn invalid(template: &str, why: &str) -> Error {
    Error::invalid_input(format_args!("the URL template `{}` {why}", redact::url(template, &[])))
}
