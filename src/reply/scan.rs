//! Finds where JSON values begin and end, and how deep they nest, in one pass with no recursion.
//!
//! Only the outermost level is checked against the grammar; whatever is inside a member is checked
//! when it is decoded. That is several times faster than parsing, which matters when a status
//! comes with a result of many megabytes.

/// The byte at which an object or an array stops being one.
#[derive(Debug, PartialEq)]
pub(crate) struct Broken(pub(crate) usize);

#[derive(Debug, PartialEq)]
pub(crate) struct Scanned {
    pub(crate) depth: usize,
    /// Whether more text follows, as in NDJSON.
    pub(crate) has_more: bool,
}

/// Visits the members (with their quoted keys) or the items of the object or array in `text`.
pub(crate) fn walk<'a>(
    text: &'a str,
    mut visit: impl FnMut(Option<&'a str>, &'a str),
) -> Result<Scanned, Broken> {
    let mut scanner = Scanner { text, at: 0, deepest: 0 };
    let close = if scanner.eat(b'[') { b']' } else { scanner.expect(b'{').map(|()| b'}')? };
    let mut is_first = true;
    while !scanner.eat(close) {
        if !std::mem::take(&mut is_first) {
            scanner.expect(b',')?;
        }
        let key = if close == b'}' { Some(scanner.key()?) } else { None };
        visit(key, scanner.value()?);
    }
    Ok(Scanned { depth: scanner.deepest + 1, has_more: scanner.peek().is_some() })
}

/// How deep the first value in `text` nests, as far as it goes.
pub(crate) fn depth(text: &str) -> usize {
    let mut scanner = Scanner { text, at: 0, deepest: 0 };
    _ = scanner.value();
    scanner.deepest
}

struct Scanner<'a> {
    text: &'a str,
    at: usize,
    deepest: usize,
}

impl<'a> Scanner<'a> {
    fn key(&mut self) -> Result<&'a str, Broken> {
        if self.peek() != Some(b'"') {
            return Err(Broken(self.at));
        }
        let key = self.value()?;
        self.expect(b':').map(|()| key)
    }

    fn value(&mut self) -> Result<&'a str, Broken> {
        let (first, start) = (self.peek(), self.at);
        match first {
            Some(b'"') => self.expect(b'"').and_then(|()| self.rest_of_string())?,
            Some(b'{' | b'[') => self.nested()?,
            _ => {
                self.skip(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.'))
            }
        }
        self.text.get(start..self.at).filter(|value| !value.is_empty()).ok_or(Broken(start))
    }

    fn nested(&mut self) -> Result<(), Broken> {
        let mut depth = 0_usize;
        loop {
            // Setting this bit turns a bracket into a brace.
            self.leap(|word| {
                let braces = word | eight(0x20);
                find(braces, b'{') | find(braces, b'}') | find(word, b'"')
            });
            self.skip(|byte| !matches!(byte | 0x20, b'{' | b'}') && byte != b'"');
            match self.next()? {
                b'"' => self.rest_of_string()?,
                b'{' | b'[' => {
                    depth += 1;
                    self.deepest = self.deepest.max(depth);
                }
                _ if depth <= 1 => return Ok(()),
                _ => depth -= 1,
            }
        }
    }

    fn rest_of_string(&mut self) -> Result<(), Broken> {
        loop {
            self.leap(|word| find(word, b'"') | find(word, b'\\'));
            self.skip(|byte| !matches!(byte, b'"' | b'\\'));
            if self.next()? == b'"' {
                return Ok(());
            }
            self.next()?;
        }
    }

    fn expect(&mut self, byte: u8) -> Result<(), Broken> {
        if self.eat(byte) { Ok(()) } else { Err(Broken(self.at)) }
    }

    fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        self.at += usize::from(found);
        found
    }

    /// The next byte that is not white space.
    fn peek(&mut self) -> Option<u8> {
        self.skip(|byte| byte.is_ascii_whitespace());
        self.text.as_bytes().get(self.at).copied()
    }

    fn next(&mut self) -> Result<u8, Broken> {
        let byte = *self.text.as_bytes().get(self.at).ok_or(Broken(self.at))?;
        self.at += 1;
        Ok(byte)
    }

    /// Skips eight bytes at a time, up to the first byte that `marks` marks or the last few.
    fn leap(&mut self, marks: impl Fn(u64) -> u64) {
        while let Some(word) = self.text.as_bytes()[self.at..].first_chunk() {
            let marked = marks(u64::from_le_bytes(*word));
            if marked != 0 {
                self.at += marked.trailing_zeros() as usize / 8;
                return;
            }
            self.at += 8;
        }
    }

    fn skip(&mut self, is_skipped: impl Fn(u8) -> bool) {
        let rest = &self.text.as_bytes()[self.at..];
        self.at += rest.iter().position(|&byte| !is_skipped(byte)).unwrap_or(rest.len());
    }
}

const fn eight(byte: u8) -> u64 {
    u64::from_le_bytes([byte; 8])
}

/// Marks the first byte of `word` that is `byte`, and none before it.
fn find(word: u64, byte: u8) -> u64 {
    let difference = word ^ eight(byte);
    difference.wrapping_sub(eight(1)) & !difference & eight(0x80)
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};
    use serde_json::Value;

    use super::*;

    fn any_json() -> impl Strategy<Value = Value> {
        let text = r#"[\[\]{}",:\\aé\n]{0,20}"#;
        let leaf = prop_oneof![
            Just(Value::Null),
            any::<i64>().prop_map(Value::from),
            Just(Value::from(-1.5e-30)),
            text.prop_map(Value::from),
        ];
        leaf.prop_recursive(5, 40, 4, move |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
                prop::collection::vec((text, inner), 0..4).prop_map(Value::from_iter),
            ]
        })
    }

    fn depth_of(value: &Value) -> usize {
        match value {
            Value::Array(items) => 1 + items.iter().map(depth_of).max().unwrap_or(0),
            Value::Object(members) => 1 + members.values().map(depth_of).max().unwrap_or(0),
            _ => 0,
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn it_finds_what_serde_json_wrote(member in any_json()) {
            let value = serde_json::json!({ "a\"": member, "z": 1 });
            for text in [format!("{value}"), format!("{value:#}")] {
                let mut found = serde_json::Map::new();
                let scanned = walk(&text, |key, member| {
                    found.extend(key.and_then(|key| serde_json::from_str(key).ok()).zip(member.parse().ok()));
                });
                prop_assert_eq!(scanned, Ok(Scanned { depth: depth_of(&value), has_more: false }));
                prop_assert_eq!((&Value::from(found), depth(&text)), (&value, depth_of(&value)));
                for (cut, _) in text.char_indices() {
                    prop_assert!(walk(&text[..cut], |_, _| ()).is_err());
                }
            }
        }
    }

    #[test]
    fn the_outer_grammar_is_strict() {
        let broken = [
            (r#"{"a":1,}"#, 7),
            (r#"{"a":1 "b":2}"#, 7),
            ("{a:1}", 1),
            (r#"{"a":}"#, 5),
            ("[1,]", 3),
        ];
        for (text, at) in broken {
            assert_eq!(walk(text, |_, _| ()), Err(Broken(at)), "{text}");
        }
    }
}
