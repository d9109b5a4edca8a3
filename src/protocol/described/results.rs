//! A described job's file and its pages.

use std::sync::Arc;

use super::{
    built_in::todays_version,
    format::Format,
    reader::Reader,
    state::{Saved, State},
    value::{Expression, Place},
};
use crate::{
    Result,
    protocol::{Ask, OwnPage},
    reply::{Beginning, Body, json::Json},
};

impl State {
    /// Whether anything that the description reads in this reply may lie beyond its beginning.
    pub(super) fn needs_whole_body(&self, ask: Ask, beginning: &Beginning<'_>) -> bool {
        let format = self.format();
        let is_member = |value: &Expression| {
            matches!(value.place, Place::Pointer(..) | Place::Path(_)) && beginning.may_be_json()
        };
        let taken: Vec<_> = match ask {
            Ask::Poll => {
                let results = format.rules.iter().map(|rule| &rule.result).chain([&format.result]);
                let inline =
                    results.flatten().filter(|it| it.fetch().is_none()).flat_map(|it| it.values());
                inline.chain(format.track.0.iter().map(|(_, values)| values)).collect()
            }
            _ => self.source(ask).and_then(|source| source.values()).into_iter().collect(),
        };
        let mut tested = format.rules_on(ask.into()).flat_map(|rule| &rule.when.0);
        // Rules on a result look for a refusal, and none is that long.
        let may_fit_a_rule = ask == Ask::Poll || !beginning.is_past_limit;
        taken.into_iter().flat_map(|values| &values.0).any(is_member)
            || (may_fit_a_rule
                && tested
                    .any(|(value, _)| is_member(value) || matches!(value.place, Place::WholeBody)))
    }

    /// An earlier version of a built-in would give a report for the file, or one page for all.
    pub(super) fn with_todays_description(&self, ask: Ask) -> Option<Self> {
        let has_it = |format: &Format| match ask {
            Ask::Download => format.download.is_some(),
            _ => format.pages.are_described(),
        };
        if has_it(self.format()) {
            return None;
        }
        let description =
            todays_version(self.description.in_tokens()).filter(|it| has_it(it.format()))?;
        // Today's rules have other numbers.
        let saved = Saved { rule: None, ..self.saved.clone() };
        Some(Self { description, saved, before_the_end: None })
    }

    pub(super) fn page(&self, body: &Body<'_>) -> Result<OwnPage> {
        let (pages, variables) = (&self.format().pages, &self.saved.variables);
        let reader = Reader::new(body, None)?;
        let list = pages.items.as_ref().and_then(|items| reader.first_filled(items, variables));
        let list = list.map(|list| body.reply.narrowed_to(&list));
        let cursor = pages.cursor.as_ref().map(|it| reader.variable("cursor", it, variables));
        let next =
            cursor.transpose()?.flatten().filter(|it| !Json::new(&it.to_string()).is_empty()).map(
                |cursor| {
                    let (text, mut successor) = (cursor.to_string(), self.clone());
                    successor.track("cursor", cursor);
                    (text, Arc::new(successor) as _)
                },
            );
        Ok(OwnPage { list, may_lack_list: pages.are_described(), next })
    }
}
