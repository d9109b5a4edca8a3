//! The tests in a rule's `when`.

use serde::Deserialize;
use serde_json::Value;

use super::{shapes::OneOrMany, value::variable_named_by, variables::Variables};
use crate::reply::json::Json;

/// A list of tests holds if any of them does.
pub(super) type Tests = OneOrMany<Test>;

#[derive(Deserialize)]
#[serde(try_from = "Value")]
pub(super) enum Test {
    Present,
    Absent,
    /// In lower case, like the next. A number also equals another spelling of itself.
    Equals(String, Option<f64>),
    /// The parts between the `*`s.
    Pattern(Vec<String>),
    /// The variable's name, and the test as it is written.
    Variable(String, String),
    Not(Tests),
}

impl TryFrom<Value> for Test {
    type Error = String;

    fn try_from(written: Value) -> Result<Self, String> {
        Ok(match written {
            Value::Null => Self::Absent,
            Value::String(text) if text == "*" => Self::Present,
            Value::String(text) if text.contains('*') => {
                Self::Pattern(text.to_lowercase().split('*').map(str::to_owned).collect())
            }
            Value::String(text) => match variable_named_by(&text) {
                Some(name) => Self::Variable(name.to_owned(), text.to_lowercase()),
                None => Self::Equals(text.to_lowercase(), None),
            },
            Value::Bool(_) | Value::Number(_) => {
                Self::Equals(written.to_string(), written.as_f64())
            }
            Value::Object(members) if members.keys().eq(["not"]) => {
                Self::Not(Tests::deserialize(&members["not"]).map_err(|error| error.to_string())?)
            }
            _ => {
                return Err(
                    r#"a test is a string, a number, a boolean, null or {"not": test}"#.into()
                );
            }
        })
    }
}

impl Tests {
    pub(super) fn count(&self) -> usize {
        self.0.iter().map(|test| if let Test::Not(tests) = test { tests.count() } else { 1 }).sum()
    }

    /// `nodes` is the JSON that a value names: nothing, one node, or for a JSONPath any number.
    pub(super) fn hold_for_any(
        &self,
        nodes: impl Iterator<Item: AsRef<str>>,
        variables: &Variables,
    ) -> bool {
        let mut is_absent = true;
        for node in nodes {
            let node = Json::new(node.as_ref());
            if !node.is_null() {
                if self.0.iter().any(|test| test.holds_for(node, variables)) {
                    return true;
                }
                is_absent &= node.is_empty();
            }
        }
        is_absent && self.0.iter().any(|test| matches!(test, Test::Absent))
    }
}

impl Test {
    fn holds_for(&self, node: Json<'_>, variables: &Variables) -> bool {
        match self {
            Self::Present => !node.is_empty(),
            Self::Absent => false,
            Self::Equals(text, number) => equals(node, text, *number),
            Self::Pattern(parts) => fits(&node.text().to_lowercase(), parts),
            // In version 0.1.1 the braces stood for themselves, and what fitted then still does.
            Self::Variable(name, written) => {
                let number = variables.get(name).and_then(Value::as_f64);
                variables.text(name).is_some_and(|text| equals(node, &text.to_lowercase(), number))
                    || equals(node, written, None)
            }
            Self::Not(tests) => !tests.hold_for_any(std::iter::once(node.raw()), variables),
        }
    }
}

fn equals(node: Json<'_>, lower: &str, number: Option<f64>) -> bool {
    let text = node.text();
    if text.is_ascii() {
        // Whole numbers compare as text, since two large ones can be the same `f64`.
        let is_same_number = || {
            (text.contains(['.', 'e', 'E']) || lower.contains(['.', 'e']))
                && text.parse().ok() == number
        };
        text.eq_ignore_ascii_case(lower) || (number.is_some() && is_same_number())
    } else {
        text.to_lowercase() == lower
    }
}

fn fits(text: &str, parts: &[String]) -> bool {
    let [first, middle @ .., last] = parts else { return false };
    let rest = text.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
    rest.and_then(|rest| middle.iter().try_fold(rest, |rest, part| Some(rest.split_once(part)?.1)))
        .is_some()
}
