//! Headers packed into few bytes, because a waiting poller keeps two replies.
//!
//! Each header is its name and then its value. A common name is one byte. Any other text stands
//! behind its length, which is one byte too unless the text is long.

use http::HeaderMap;

const COMMON_NAMES: [&str; 12] = [
    "azure-asyncoperation",
    "cache-control",
    "content-length",
    "content-type",
    "date",
    "location",
    "operation-location",
    "retry-after",
    "server",
    "strict-transport-security",
    "x-content-type-options",
    "x-ms-request-id",
];

/// A first byte below this is a length. From here on it stands for a common name.
const FIRST_NAME: u8 = 0xF0;

/// The length follows in four bytes.
const LONG: u8 = 0xFF;

pub(super) fn packed_len(headers: &HeaderMap) -> usize {
    let mut len = 0;
    pack(headers, |bytes| len += bytes.len());
    len
}

pub(super) fn pack(headers: &HeaderMap, mut write: impl FnMut(&[u8])) {
    for (name, value) in headers {
        match COMMON_NAMES.iter().position(|common| *common == name.as_str()) {
            Some(index) => write(&[FIRST_NAME + index as u8]),
            None => pack_text(name.as_ref(), &mut write),
        }
        pack_text(value.as_bytes(), &mut write);
    }
}

fn pack_text(text: &[u8], write: &mut impl FnMut(&[u8])) {
    match u8::try_from(text.len()) {
        Ok(length) if length < FIRST_NAME => write(&[length]),
        _ => {
            write(&[LONG]);
            write(&(text.len() as u32).to_le_bytes());
        }
    }
    write(text);
}

/// The names and values.
pub(super) fn unpack(mut packed: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    std::iter::from_fn(move || Some((take_text(&mut packed)?, take_text(&mut packed)?)))
}

fn take_text<'a>(packed: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = match *packed.split_off_first()? {
        LONG => u32::from_le_bytes(packed.split_off(..4)?.try_into().ok()?) as usize,
        name @ FIRST_NAME.. => {
            return Some(COMMON_NAMES.get(usize::from(name - FIRST_NAME))?.as_bytes());
        }
        length => length.into(),
    };
    packed.split_off(..length)
}

#[cfg(test)]
mod tests {
    use http::StatusCode;

    use super::*;
    use crate::Response;

    #[test]
    fn every_name_and_length_comes_back() -> http::Result<()> {
        let (long_name, mut headers) = ("n".repeat(300), HeaderMap::new());
        for name in COMMON_NAMES.into_iter().chain(["other", &long_name]) {
            for length in [0, 239, 240, 255, 256, 70_000] {
                let name = http::HeaderName::try_from(name)?;
                headers.append(name, vec![0xFF; length].try_into()?);
            }
        }
        let reply = Response::new(StatusCode::OK, &headers, "body");
        assert_eq!((reply.headers(), reply.body()), (headers, &b"body"[..]));
        Ok(())
    }
}
