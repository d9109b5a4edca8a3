//! The resume token. Its format is a promise: see docs/tokens.md before changing anything here.

use std::{fmt, str::FromStr};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde::{Deserialize, Deserializer, Serialize, de};

use super::{Saved, SavedTime, Token, content::SEALED_PREFIX, foreign};
use crate::{
    Error, ErrorKind, Result, Status,
    reply::{decode_lossy, scan},
};

/// The number in a token's prefix. There is no format 2, because the tests and the manual of the
/// first release use that number for a format that is too new.
#[derive(Clone, Copy, Debug)]
pub enum Format {
    V1 = 1,
    /// The same layout, with members that a reader of format 1 would misread.
    V3 = 3,
    /// The same again, with a description that a reader of format 3 would misread.
    V5 = 5,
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
        Self::read(text)
    }

    pub(super) fn read(text: String) -> Result<Self> {
        let saved = open(&text)?;
        Ok(Self::new(text, saved))
    }

    /// Fails if the token is longer than a poller may give.
    pub(crate) fn within(self, max_len: usize) -> Result<Self> {
        check_len(self.text().len(), max_len).map(|()| self)
    }

    /// The number of a plain token's format, and its JSON.
    #[cfg(feature = "seal")]
    pub(super) fn unwrap_plain(&self) -> Result<(u8, Vec<u8>)> {
        let (format, payload) = split(self.text())?;
        Ok((format, decode(payload)?))
    }

    pub(crate) fn write(saved: Saved, format: Format) -> Result<Self> {
        let json = serde_json::to_string(&saved).map_err(Error::other)?;
        if scan::depth(&json) > MAX_DEPTH {
            let message =
                format!("the token's state is past the nesting limit of {MAX_DEPTH} levels");
            return Err(Error::new(ErrorKind::Token, message));
        }
        let mut text = format!("lro{}.", format as u8);
        URL_SAFE_NO_PAD.encode_string(json, &mut text);
        Ok(Self::new(with_checksum(text), saved))
    }
}

/// What a sealed token shows in the clear, so that a queue can route and schedule it.
#[derive(Serialize, Deserialize)]
pub(super) struct Label {
    kind: String,
    last: u64,
    due: u64,
}

#[cfg(feature = "seal")]
impl Label {
    pub(super) fn of(saved: &Saved) -> Self {
        Self { kind: saved.kind.clone(), last: saved.time.last, due: saved.time.due }
    }

    pub(super) fn write(&self) -> Result<String> {
        let json = serde_json::to_string(self).map_err(Error::other)?;
        Ok(format!("{SEALED_PREFIX}{}", URL_SAFE_NO_PAD.encode(json)))
    }
}

fn open(text: &str) -> Result<Saved> {
    let (_, payload) = split(text)?;
    let not_a_token = |_| damaged("its content is not that of a token");
    if !text.starts_with(SEALED_PREFIX) {
        return serde_json::from_slice(&decode(payload)?).map_err(not_a_token);
    }
    let (label, _) =
        payload.split_once('.').ok_or_else(|| damaged("its sealed part is missing"))?;
    let Label { kind, last, due } = serde_json::from_slice(&decode(label)?).map_err(not_a_token)?;
    let time = SavedTime { last, due, ..SavedTime::default() };
    Ok(Saved { kind, status: Status::NotStarted, time, state: serde_json::Value::Null })
}

/// The number of the format, and what stands between it and the checksum.
fn split(text: &str) -> Result<(u8, &str)> {
    if text.is_empty() {
        return Err(damaged("it is empty"));
    }
    if let Some(language) = foreign::maker_of(text) {
        let message = format!(
            "this looks like the token of another SDK, that of Azure for {language}, and lro cannot \
             resume it; wait on the operation's polling URL instead"
        );
        return Err(Error::new(ErrorKind::Token, message));
    }
    let digits =
        text.strip_prefix("lro").and_then(|rest| rest.split_once('.')).map(|(digits, _)| digits);
    let format = match (digits, digits.and_then(|digits| digits.parse::<u64>().ok())) {
        (Some("1" | "3" | "4" | "5"), Some(known)) => known as u8,
        (_, Some(newer @ (2 | 6..))) => {
            let message =
                format!("the token is of a newer format ({newer}); upgrade lro to read it");
            return Err(Error::new(ErrorKind::Token, message));
        }
        _ => return Err(damaged("it does not begin with `lro` and the number of a format")),
    };
    let checked = text.rsplit_once('.').filter(|(content, check)| checksum(content) == *check);
    let (_, payload) = checked
        .and_then(|(content, _)| content.split_once('.'))
        .ok_or_else(|| damaged("its checksum does not match, so it was cut short or altered"))?;
    Ok((format, payload))
}

fn decode(payload: &str) -> Result<Vec<u8>> {
    URL_SAFE_NO_PAD.decode(payload).map_err(|_| damaged("it is not base64url"))
}

pub(super) fn with_checksum(text: String) -> String {
    format!("{text}.{}", checksum(&text))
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
