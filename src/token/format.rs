//! The resume token. Its format is a promise: see docs/tokens.md before changing anything here.

use std::{fmt, str::FromStr};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde::{Deserialize, Deserializer, de};

use super::{Saved, Token};
use crate::{
    Error, ErrorKind, Result,
    reply::{decode_lossy, scan},
};

/// The number in a token's prefix. There is no format 2, because the tests and the manual of the
/// first release use that number for a format that is too new.
#[derive(Clone, Copy)]
pub(crate) enum Format {
    First = 1,
    /// The same layout, with members that a reader of format 1 would misread.
    Extended = 3,
}

/// What serde_json can read back.
const MAX_DEPTH: usize = 127;

impl Token {
    /// Reads a token as a file holds it, in UTF-8 or UTF-16, if it is at most `max_len` long.
    ///
    /// # Errors
    /// [`ErrorKind::Token`], saying whether it is damaged, too large or of a newer format.
    pub fn from_bytes(bytes: &[u8], max_len: usize) -> Result<Self> {
        // Leaves room for UTF-16 and line breaks, and still bounds the work.
        check_len(bytes.len() / 4, max_len)?;
        let wrapping = |c: char| c.is_whitespace() || "\u{feff}\"'`‘’“”".contains(c);
        let text = decode_lossy(bytes, None).replace(wrapping, "");
        check_len(text.len(), max_len)?;
        let saved = open(&text)?;
        Ok(Self::new(text, saved))
    }

    pub(crate) fn write(saved: Saved, format: Format, max_len: usize) -> Result<Self> {
        let json = serde_json::to_string(&saved).map_err(Error::other)?;
        if scan::depth(&json) > MAX_DEPTH {
            let message =
                format!("the token's state is past the nesting limit of {MAX_DEPTH} levels");
            return Err(Error::new(ErrorKind::Token, message));
        }
        let mut text = format!("lro{}.", format as u8);
        URL_SAFE_NO_PAD.encode_string(json, &mut text);
        let check = checksum(&text);
        text.extend([".", &check]);
        check_len(text.len(), max_len)?;
        Ok(Self::new(text, saved))
    }
}

fn open(text: &str) -> Result<Saved> {
    if text.is_empty() {
        return Err(damaged("it is empty"));
    }
    let format = text.strip_prefix("lro").and_then(|rest| rest.split_once('.'));
    match format.and_then(|(digits, _)| digits.parse::<u64>().ok()) {
        Some(1 | 3) => {}
        Some(newer @ 2..) => {
            let message =
                format!("the token is of a newer format ({newer}); upgrade lro to read it");
            return Err(Error::new(ErrorKind::Token, message));
        }
        _ => return Err(damaged("it does not begin with `lro` and the number of a format")),
    }
    let checked = text.rsplit_once('.').filter(|(content, check)| checksum(content) == *check);
    let (_, payload) = checked
        .and_then(|(content, _)| content.split_once('.'))
        .ok_or_else(|| damaged("its checksum does not match, so it was cut short or altered"))?;
    let json = URL_SAFE_NO_PAD.decode(payload).map_err(|_| damaged("it is not base64url"))?;
    serde_json::from_slice(&json).map_err(|_| damaged("its content is not that of a token"))
}

fn checksum(content: &str) -> String {
    format!("{:08x}", crc32fast::hash(content.as_bytes()))
}

fn check_len(len: usize, max_len: usize) -> Result<()> {
    if len > max_len {
        let message = format!("the token is too large: the limit is {max_len} bytes");
        return Err(Error::new(ErrorKind::Token, message));
    }
    Ok(())
}

pub(crate) fn damaged(how: impl fmt::Display) -> Error {
    Error::new(ErrorKind::Token, format_args!("the token is damaged: {how}"))
}

pub(crate) fn another_kind(found: &str, wanted: &str) -> Error {
    let message = format!("the token is of another kind of operation: `{found}`, not `{wanted}`");
    Error::new(ErrorKind::Token, message)
}

impl FromStr for Token {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::from_bytes(text.as_bytes(), Self::DEFAULT_MAX_LEN)
    }
}

impl<'de> Deserialize<'de> for Token {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}
