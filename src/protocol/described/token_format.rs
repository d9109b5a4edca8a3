//! Which releases can read a description.
//!
//! Version 0.1.1 would misread a newer one or call it damaged. The number of its token's format has
//! that release ask for an upgrade instead.

use serde_json::Value;

use super::{
    format::{self, On, Rule, Then},
    matcher::Test,
    value::Place,
};
use crate::token::Format;

/// Only the JSON shows a member that is there but says nothing, or a list of one.
pub(super) fn oldest_for(loaded: &format::Format, description: &Value) -> Format {
    let rules = description["rules"].as_array().into_iter().flatten();
    let fetches = rules.chain([description]).flat_map(|it| [&it["result"], &it["reason"]]);
    let mut requests =
        fetches.map(|it| &it["fetch"]).chain([&description["poll"], &description["cancel"]]);
    let is_new = ["rebase", "download", "pages"].iter().any(|name| description.get(name).is_some())
        || description["hint"].is_object()
        || requests.any(is_new_request)
        || loaded.rules.iter().any(is_new_rule);
    if is_new { Format::V5 } else { Format::V3 }
}

fn is_new_request(request: &Value) -> bool {
    request.is_array() || request.get("when").or(request.get("form")).is_some()
}

fn is_new_rule(rule: &Rule) -> bool {
    let is_new_test = |test: &Test| matches!(test, Test::Variable(..) | Test::Not(_));
    matches!(rule.on, On::Cancel | On::Result)
        || rule.then == Then::Retry
        || rule.when.0.iter().any(|(value, tests)| {
            matches!(value.place, Place::WholeBody) || tests.0.iter().any(is_new_test)
        })
}
