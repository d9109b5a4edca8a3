//! Which releases can read a description.
//!
//! Version 0.1.1 would misread a newer one or call it damaged. The number of its token's format has
//! that release ask for an upgrade instead.

use serde_json::Value;

use super::value::variable_named_by;
use crate::token::Format;

/// The description must have loaded.
pub(super) fn oldest_for(description: &Value) -> Format {
    let rules = description["rules"].as_array().into_iter().flatten();
    let fetches = rules.clone().chain([description]).flat_map(|it| [&it["result"], &it["reason"]]);
    let mut requests =
        fetches.map(|it| &it["fetch"]).chain([&description["poll"], &description["cancel"]]);
    let is_new = description.get("rebase").is_some()
        || description["hint"].is_object()
        || requests.any(is_new_request)
        || rules.into_iter().any(is_new_rule);
    if is_new { Format::V5 } else { Format::V3 }
}

fn is_new_request(request: &Value) -> bool {
    request.is_array() || request.get("when").or(request.get("form")).is_some()
}

fn is_new_rule(rule: &Value) -> bool {
    let mut tests = rule["when"].as_object().into_iter().flatten();
    rule["on"] == "cancel"
        || rule["on"] == "result"
        || rule["then"] == "retry"
        || tests.any(|(value, test)| value.is_empty() || is_new_test(test))
}

fn is_new_test(test: &Value) -> bool {
    match test {
        Value::Array(tests) => tests.iter().any(is_new_test),
        Value::String(text) => variable_named_by(text).is_some(),
        other => other.is_object(),
    }
}
