//! Reads a few members out of JSON text without building a tree.

use std::borrow::Cow;

use super::scan::{self, Broken, Scanned};

/// The text of a JSON value. Keys match without case, and `null` is absent.
#[derive(Clone, Copy)]
pub(crate) struct Json<'a>(&'a str);

impl<'a> Json<'a> {
    /// Text that is not JSON is a value with no members.
    pub(crate) fn new(text: &'a str) -> Self {
        Self(text.trim())
    }

    pub(crate) fn raw(self) -> &'a str {
        self.0
    }

    pub(crate) fn is_object(self) -> bool {
        self.0.starts_with('{')
    }

    pub(crate) fn is_array(self) -> bool {
        self.0.starts_with('[')
    }

    /// The named members and the nesting depth, in one pass. Fails on a broken object.
    pub(crate) fn try_pick<const N: usize>(
        self,
        names: [&str; N],
    ) -> Result<([Option<Self>; N], Option<usize>), Broken> {
        let mut found = [None; N];
        if !self.is_object() {
            return Ok((found, None));
        }
        let Scanned { depth, has_more } = self.walk(|key, value| {
            let Some(key) = key.filter(|_| !value.is_null()) else { return };
            for (name, slot) in names.iter().zip(&mut found) {
                if *name == key || (slot.is_none() && name.eq_ignore_ascii_case(key)) {
                    *slot = Some(value);
                }
            }
        })?;
        // An object with more behind it is a line of NDJSON, which is data and holds no status.
        Ok((if has_more { [None; N] } else { found }, Some(depth)))
    }

    /// Whether more text follows a whole object or array, as in NDJSON.
    pub(crate) fn has_more(self) -> bool {
        self.walk(|_, _| {}).is_ok_and(|scanned| scanned.has_more)
    }

    /// Whether this is one whole object or array.
    pub(crate) fn is_document(self) -> bool {
        self.walk(|_, _| {}).is_ok_and(|scanned| !scanned.has_more)
    }

    pub(crate) fn pick<const N: usize>(self, names: [&str; N]) -> [Option<Self>; N] {
        self.try_pick(names).map_or([None; N], |(found, _)| found)
    }

    pub(crate) fn get(self, name: &str) -> Option<Self> {
        self.pick([name])[0]
    }

    /// Whether this says nothing, as `""`, `[]`, `false`, `0` and `{"code": null}` do.
    pub(crate) fn is_blank(self) -> bool {
        let is_plain_blank = |value: Self| match value.0.as_bytes() {
            [b'"' | b'[' | b'{', inside @ .., _] => inside.trim_ascii().is_empty(),
            _ => matches!(value.0, "" | "null" | "false" | "0"),
        };
        if self.is_object() || self.is_array() {
            self.find_map(|value| (!is_plain_blank(value)).then_some(())).is_none()
        } else {
            is_plain_blank(self)
        }
    }

    /// The first member of an object for which `test` gives something.
    pub(crate) fn find_member<T>(self, mut test: impl FnMut(&str, Self) -> Option<T>) -> Option<T> {
        let mut found = None;
        self.for_each_member(|key, value| {
            if found.is_none() {
                found = test(key, value);
            }
        });
        found
    }

    /// Visits the members of an object, up to any fault in it.
    pub(crate) fn for_each_member(self, mut visit: impl FnMut(&str, Self)) {
        _ = self.walk(|key, value| {
            if let Some(key) = key.filter(|_| !value.is_null()) {
                visit(key, value);
            }
        });
    }

    /// The first item or member value for which `test` gives something.
    pub(crate) fn find_map<T>(self, mut test: impl FnMut(Self) -> Option<T>) -> Option<T> {
        let mut found = None;
        self.for_each(|value| {
            if found.is_none() {
                found = test(value);
            }
        });
        found
    }

    /// Visits the items of an array or the member values of an object, up to any fault in it.
    pub(crate) fn for_each(self, mut visit: impl FnMut(Self)) {
        _ = self.walk(|_, value| visit(value));
    }

    /// The value at an RFC 6901 pointer.
    pub(crate) fn at(self, pointer: &str) -> Option<Self> {
        self.at_even_if_null(pointer).filter(|value| !value.is_null())
    }

    pub(crate) fn at_even_if_null(self, pointer: &str) -> Option<Self> {
        pointer.split('/').skip(1).try_fold(self, |parent, step| {
            let mut step = Cow::Borrowed(step);
            if step.contains('~') {
                step = step.replace("~1", "/").replace("~0", "~").into();
            }
            let (wanted, mut index, mut found) = (step.parse().ok(), 0_usize, None);
            let visit = |key: Option<&str>, value| {
                let matches = key.map_or(wanted == Some(index), |key| {
                    key == step || (found.is_none() && key.eq_ignore_ascii_case(&step))
                });
                if matches {
                    found = Some(value);
                }
                index += 1;
            };
            parent.walk(visit).ok()?;
            found
        })
    }

    /// A string that is not blank.
    pub(crate) fn string(self) -> Option<Cow<'a, str>> {
        self.unquoted().filter(|text| !text.trim().is_empty())
    }

    /// A string, a number or a boolean, as text.
    pub(crate) fn scalar(self) -> Option<Cow<'a, str>> {
        match self.0.as_bytes().first()? {
            b'-' | b'0'..=b'9' => Some(Cow::Borrowed(self.0)),
            _ if matches!(self.0, "true" | "false") => Some(Cow::Borrowed(self.0)),
            _ => self.string(),
        }
    }

    /// A number or a numeric string.
    pub(crate) fn number(self) -> Option<f64> {
        let number: f64 = self.scalar()?.trim().trim_end_matches('%').parse().ok()?;
        number.is_finite().then_some(number)
    }

    /// A string's content, or any other value as it is written.
    pub(crate) fn text(self) -> Cow<'a, str> {
        self.unquoted().unwrap_or(Cow::Borrowed(self.0))
    }

    /// Whether this is `""`, `[]` or `{}`.
    pub(crate) fn is_empty(self) -> bool {
        match self.0.as_bytes() {
            [b'[' | b'{', inside @ .., _] => inside.trim_ascii().is_empty(),
            _ => self.0 == r#""""#,
        }
    }

    pub(crate) fn is_null(self) -> bool {
        self.0 == "null"
    }

    pub(crate) fn unquoted(self) -> Option<Cow<'a, str>> {
        let inside = self.0.strip_prefix('"')?.strip_suffix('"')?;
        if inside.contains('\\') {
            serde_json::from_str(self.0).ok().map(Cow::Owned)
        } else {
            Some(Cow::Borrowed(inside))
        }
    }

    /// Visits members with their key, and items with none.
    fn walk(self, mut visit: impl FnMut(Option<&str>, Self)) -> Result<Scanned, Broken> {
        scan::walk(self.0, |key, value| {
            let key = key.map(|key| Self(key).unquoted().unwrap_or_default());
            visit(key.as_deref(), Self(value));
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exact_key_outranks_one_in_another_case() {
        for text in [r#"{"ID":1,"id":2}"#, r#"{"id":2,"ID":1}"#, r#"{"id":null,"\u0049d":2}"#] {
            assert_eq!(Json::new(text).get("id").map(Json::raw), Some("2"), "{text}");
        }
    }

    #[test]
    fn pointers_reach_items_and_escaped_keys() {
        let json = Json::new(r#"{"a/b":[0,{"~":"x"}],"n":null}"#);
        assert_eq!(json.at("/a~1b/1/~0").map(Json::raw), Some(r#""x""#));
        assert!(json.at("/a~1b/2").is_none() && json.at("/n").is_none());
    }
}
