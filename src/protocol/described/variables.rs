//! An operation's variables, and the texts and JSON bodies that they fill.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::value::variable_named_by;
use crate::{Error, ErrorKind, Result};

/// A template can name a variable many times, so what it grows to needs a limit.
const LARGEST_FILLING: usize = 1 << 20;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Variables(Vec<(Box<str>, Value)>);

impl Variables {
    pub(super) fn get(&self, name: &str) -> Option<&Value> {
        self.0.iter().find(|(known, _)| **known == *name).map(|(_, value)| value)
    }

    pub(super) fn text(&self, name: &str) -> Option<Cow<'_, str>> {
        self.get(name).map(|value| match value {
            Value::String(text) => Cow::Borrowed(text.as_str()),
            other => Cow::Owned(other.to_string()),
        })
    }

    /// `null` and `""` are absent. An empty id would turn a job's URL into that of all jobs.
    pub(super) fn set(&mut self, name: &str, value: Value) {
        if value.is_null() || value == "" {
            return;
        }
        match self.0.iter_mut().find(|(known, _)| **known == *name) {
            Some((_, old)) => *old = value,
            None => {
                self.0.reserve_exact(1);
                self.0.push((name.into(), value));
            }
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.0.iter().map(|(name, value)| (&**name, value))
    }

    pub(super) fn remove(&mut self, name: &str) {
        self.0.retain(|(known, _)| **known != *name);
    }

    /// The same variables after the check that `set` makes, for those that came in a token.
    pub(super) fn checked(self) -> Self {
        Self(self.0.into_iter().filter(|(_, value)| !value.is_null() && *value != "").collect())
    }
}

/// Fills the parts of one request.
pub(super) struct Filler<'a> {
    variables: &'a Variables,
    /// The names in `keep` and `track`. Braces around another name may be part of a query language.
    declared: &'a [String],
    filled: usize,
}

impl<'a> Filler<'a> {
    pub(super) fn new(variables: &'a Variables, declared: &'a [String]) -> Self {
        Self { variables, declared, filled: 0 }
    }

    pub(super) fn optional(&mut self, name: &str) -> Result<Option<Cow<'a, str>>> {
        let text = self.variables.text(name);
        self.filled += text.as_deref().map_or(0, str::len);
        if self.filled > LARGEST_FILLING {
            let message = format!(
                "the variables of one request are past the limit of {LARGEST_FILLING} bytes"
            );
            return Err(Error::new(ErrorKind::Limit, message));
        }
        Ok(text)
    }

    pub(super) fn required(&mut self, name: &str) -> Result<Cow<'a, str>> {
        self.optional(name)?.ok_or_else(|| absent(name))
    }

    /// Replaces each `{x}` by the text of `x`. What it puts in is not searched again.
    pub(super) fn text(&mut self, template: &str) -> Result<String> {
        let mut pieces = template.split('{');
        let mut filled = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            match piece.split_once('}').filter(|(name, _)| self.is_variable(name)) {
                Some((name, rest)) => filled.extend([&*self.required(name)?, rest]),
                None => filled.extend(["{", piece]),
            }
        }
        Ok(filled)
    }

    pub(super) fn json(&mut self, template: &Value) -> Result<Value> {
        Ok(match template {
            Value::String(text) => match variable_named_by(text) {
                Some(name) if self.is_variable(name) => {
                    self.required(name)?;
                    self.variables.get(name).cloned().unwrap_or_default()
                }
                _ => self.text(text)?.into(),
            },
            Value::Array(items) => {
                items.iter().map(|item| self.json(item)).collect::<Result<_>>()?
            }
            Value::Object(members) => {
                let filled = members.iter().map(|(name, it)| Ok((name.clone(), self.json(it)?)));
                Value::Object(filled.collect::<Result<_>>()?)
            }
            plain => plain.clone(),
        })
    }

    pub(super) fn lacks_a_variable_of(&self, template: &str) -> bool {
        placeholders(template)
            .any(|name| self.is_variable(name) && self.variables.get(name).is_none())
    }

    fn is_variable(&self, name: &str) -> bool {
        self.variables.get(name).is_some() || self.declared.iter().any(|it| it == name)
    }
}

/// The `x` of each `{x}` in a text.
pub(super) fn placeholders(text: &str) -> impl Iterator<Item = &str> {
    text.split('{').skip(1).filter_map(|piece| Some(piece.split_once('}')?.0))
}

fn absent(name: &str) -> Error {
    Error::protocol(format_args!("the variable `{name}` has no value"))
}
