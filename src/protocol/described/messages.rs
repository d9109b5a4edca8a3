//! Errors that let whoever writes a description see what its rules saw.

use super::{
    format::{On, Rule, Then},
    reader::Reader,
    state::State,
    value::{Expression, Place},
};
use crate::{
    Error,
    reply::{names_a_key, scrubbed},
};

const MOST_VALUES: usize = 8;

/// A longer value is not cut, because half of a secret would no longer be found and erased.
const LONGEST_VALUE: usize = 100;

impl State {
    pub(super) fn no_rule_fits(&self, reader: &Reader<'_>) -> Error {
        let what = match self.word(reader) {
            Some(word) => format!(", whose word is `{word}`"),
            None if !reader.is_json() => ", which is not JSON".to_owned(),
            None => String::new(),
        };
        let (code, tested) =
            (reader.reply.status(), self.tested(self.format().rules_on(On::Poll), reader));
        let error = Error::protocol(format_args!(
            "no rule of {} fits a poll's reply of {code}{what}{tested}",
            self.name_in_messages()
        ));
        self.shown(error, reader)
    }

    /// The error of a rule that says `error` or `retry`.
    pub(super) fn objection_of(&self, rule: &Rule, reader: &Reader<'_>) -> Error {
        let meaning = match (rule.then, rule.on) {
            (Then::Retry, _) => "sees a passing fault in",
            (_, On::Cancel) => "sees a refusal in",
            _ => "stops the wait at",
        };
        let (code, tested) = (reader.reply.status(), self.tested([rule].into_iter(), reader));
        let name = self.name_in_messages();
        let mut error =
            Error::protocol(format_args!("a rule of {name} {meaning} a reply of {code}{tested}"));
        if let Some(reason) = self.reason(reader) {
            error = error.with_service_error(reason);
        }
        if rule.then == Then::Retry {
            error = self.hint(reader).into_iter().fold(error.transient(), Error::with_retry_after);
        }
        self.shown(error, reader)
    }

    /// The reply may have brought a key that only this state knows of.
    pub(super) fn shown(&self, error: Error, reader: &Reader<'_>) -> Error {
        error.showing(reader.reply).without(&self.own_secrets())
    }

    /// What the reply has at the values that these rules test, in brackets.
    fn tested<'a>(&self, rules: impl Iterator<Item = &'a Rule>, reader: &Reader<'_>) -> String {
        let is_worth_showing = |value: &&Expression| match value.place {
            Place::StatusCode | Place::WholeBody => false,
            _ => reader.is_json() || !value.reads_body(),
        };
        let mut found = Vec::new();
        for value in
            rules.flat_map(|rule| &rule.when.0).map(|(value, _)| value).filter(is_worth_showing)
        {
            let told = format!("`{}` is {}", value.as_str(), self.seen_at(value, reader));
            if !found.contains(&told) {
                found.push(told);
            }
            if found.len() == MOST_VALUES {
                break;
            }
        }
        if found.is_empty() { String::new() } else { format!(" ({})", found.join(", ")) }
    }

    fn seen_at(&self, value: &Expression, reader: &Reader<'_>) -> String {
        let mut names =
            value.as_str().rsplit(|it: char| !it.is_alphanumeric() && !"-_".contains(it));
        let is_key = names.find(|name| !name.is_empty()).is_some_and(names_a_key);
        match reader.node(value, &self.saved.variables) {
            None => "absent".into(),
            Some(node) if is_key || node.len() > LONGEST_VALUE => "present".into(),
            Some(node) => scrubbed(&node),
        }
    }

    fn name_in_messages(&self) -> &str {
        self.description.name().unwrap_or("the description")
    }
}
