//! The one place where bytes become text.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The text, or the name of the encoding that the bytes break.
pub(crate) fn decode<'a>(
    bytes: &'a [u8],
    content_type: Option<&str>,
) -> Result<Cow<'a, str>, &'static str> {
    let (encoding, bytes) = detect(bytes, content_type);
    encoding.decode_without_bom_handling_and_without_replacement(bytes).ok_or(encoding.name())
}

/// The text, with U+FFFD for bytes that break the encoding.
pub(crate) fn decode_lossy<'a>(bytes: &'a [u8], content_type: Option<&str>) -> Cow<'a, str> {
    let (encoding, bytes) = detect(bytes, content_type);
    encoding.decode_without_bom_handling(bytes).0
}

/// What the bytes show outranks what the header declares.
fn detect<'a>(bytes: &'a [u8], content_type: Option<&str>) -> (&'static Encoding, &'a [u8]) {
    if let Some((encoding, mark)) = Encoding::for_bom(bytes) {
        return (encoding, &bytes[mark..]);
    }
    let encoding = match bytes {
        [1..=127, 0, ..] => UTF_16LE,
        [0, 1..=127, ..] => UTF_16BE,
        _ => match content_type.and_then(declared) {
            // JSON in UTF-16 would have begun with a zero byte, so the label is wrong.
            Some(wide) if !wide.is_ascii_compatible() && bytes.starts_with(b"{") => UTF_8,
            declared => declared.unwrap_or(UTF_8),
        },
    };
    (encoding, bytes)
}

fn declared(content_type: &str) -> Option<&'static Encoding> {
    if !content_type.contains(';') {
        return None;
    }
    let media_type: mime::Mime = content_type.parse().ok()?;
    Encoding::for_label_no_replacement(media_type.get_param(mime::CHARSET)?.as_str().as_bytes())
}
