//! A service's text, with nothing in it that a terminal would act on.

use encoding_rs::{Decoder, UTF_8};
use serde::Serialize;

/// JSON on one line.
pub fn one_line(value: &impl Serialize) -> String {
    let mut line = String::new();
    for character in serde_json::to_string(value).unwrap_or_default().chars() {
        match character {
            // In valid JSON these stand only between values, and the next only in strings.
            '\n' | '\r' | '\t' => {}
            _ if is_control(character) => line += &format!("\\u{:04x}", u32::from(character)),
            _ => line.push(character),
        }
    }
    line
}

/// Turns the bytes of a download into text for a terminal. A character may span two chunks.
pub struct Screen {
    decoder: Decoder,
    /// A carriage return is dropped if a line feed follows it.
    has_return: bool,
}

impl Screen {
    pub fn new() -> Self {
        Self { decoder: UTF_8.new_decoder(), has_return: false }
    }

    pub fn show(&mut self, bytes: &[u8]) -> String {
        let room = self.decoder.max_utf8_buffer_length(bytes.len()).unwrap_or_default();
        let (mut text, mut shown) = (String::with_capacity(room), String::new());
        _ = self.decoder.decode_to_string(bytes, &mut text, false);
        for character in text.chars() {
            if std::mem::replace(&mut self.has_return, character == '\r') && character != '\n' {
                shown += "\\r";
            }
            match character {
                '\r' => {}
                '\n' | '\t' => shown.push(character),
                _ if is_control(character) => shown.extend(character.escape_default()),
                _ => shown.push(character),
            }
        }
        shown
    }
}

/// This counts the line separators and the marks that reorder text.
fn is_control(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}
