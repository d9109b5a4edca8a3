//! Undoes the escapes of URLs, JSON and HTML, in any mix and to any depth.

use std::ops::Range;

/// The longest escape, `&#x10ffff;`.
const LONGEST: usize = 10;

/// One spelling for all spellings of a text. It is for comparing, and not for showing.
pub(crate) struct Unescaped {
    pub(crate) bytes: Vec<u8>,
    /// Where each byte began in the text, and then the text's length.
    origins: Vec<usize>,
}

impl Unescaped {
    /// An escape is undone as soon as it is complete, so what it gives can be part of another.
    pub(crate) fn of(text: &str) -> Self {
        let (mut bytes, mut origins) = (Vec::new(), Vec::new());
        for (at, byte) in text.bytes().enumerate() {
            bytes.push(byte);
            origins.push(at);
            while let Some((length, meaning)) = escape_at_the_end(&bytes) {
                let start = bytes.len() - length;
                bytes.truncate(start);
                match meaning {
                    Meaning::Byte(byte) => bytes.push(byte),
                    Meaning::Char(it) => bytes.extend(it.encode_utf8(&mut [0; 4]).bytes()),
                }
                let origin = origins[start];
                origins.truncate(start);
                origins.resize(bytes.len(), origin);
            }
        }
        // A service that decodes and encodes again turns `+` into a space, or the reverse.
        bytes.iter_mut().filter(|byte| **byte == b' ').for_each(|byte| *byte = b'+');
        origins.push(text.len());
        Self { bytes, origins }
    }

    /// The ranges of the original text that spell `other`.
    pub(crate) fn places_of(&self, other: &Self) -> impl Iterator<Item = Range<usize>> {
        let length = other.bytes.len().max(1);
        let found = self.bytes.windows(length).enumerate().filter(|(_, it)| *it == other.bytes);
        found.map(move |(at, _)| self.origins[at]..self.origins[at + length])
    }
}

enum Meaning {
    Byte(u8),
    Char(char),
}

/// The length and the meaning of an escape that the bytes end in.
fn escape_at_the_end(bytes: &[u8]) -> Option<(usize, Meaning)> {
    let number = |digits: &[u8], radix| {
        let digit = |sum: u32, byte: &u8| Some(sum * radix + char::from(*byte).to_digit(radix)?);
        digits.iter().try_fold(0, digit)
    };
    let character = |digits, radix| char::from_u32(number(digits, radix)?).map(Meaning::Char);
    match *bytes {
        [.., b'%', a, b] if a.is_ascii_hexdigit() => {
            Some((3, Meaning::Byte(number(&[a, b], 16)? as u8)))
        }
        [.., b'\\', byte @ (b'\\' | b'/' | b'"')] => Some((2, Meaning::Byte(byte))),
        [.., b'\\', b'u', _, _, _, _] => Some((6, character(&bytes[bytes.len() - 4..], 16)?)),
        [.., b';'] => {
            let length = bytes.iter().rev().take(LONGEST).position(|&byte| byte == b'&')? + 1;
            let meaning = match &bytes[bytes.len() - length + 1..bytes.len() - 1] {
                b"amp" => Meaning::Byte(b'&'),
                [b'#', b'x' | b'X', digits @ ..] => character(digits, 16)?,
                [b'#', digits @ ..] => character(digits, 10)?,
                _ => return None,
            };
            Some((length, meaning))
        }
        _ => None,
    }
}
