//! The descriptions that come with this crate.

use std::sync::OnceLock;

use serde_json::Value;

use super::Description;
use crate::{Error, Result};

macro_rules! files {
    ($($name:literal),* $(,)?) => {
        [$(($name, include_str!(concat!("../../../descriptions/", $name, ".json")))),*]
    };
}

const FILES: [(&str, &str); 18] = files![
    "a2a-task",
    "anthropic-batch",
    "azure-blob-copy",
    "bigquery-job",
    "cloud-foundry",
    "databricks-sql",
    "elasticsearch-task",
    "gce",
    "kubernetes-job",
    "mcp-task",
    "odata",
    "ogc-processes",
    "openai-batch",
    "openai-response",
    "rclone",
    "replicate",
    "salesforce-bulk",
    "service-broker",
];

/// Earlier versions, if a token needs trust to poll by them. Never edit one; add one.
const RELEASED: [&str; 1] = [include_str!("released/gce-0.1.1.json")];

static LOADED: [OnceLock<Result<Description>>; FILES.len()] =
    [const { OnceLock::new() }; FILES.len()];

impl Description {
    /// A description that comes with this crate, such as `openai-batch` or `kubernetes-job`.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput), with the names that there are.
    pub fn built_in(name: &str) -> Result<Self> {
        match FILES.iter().zip(&LOADED).find(|((known, _), _)| *known == name) {
            Some(((_, text), loaded)) => loaded.get_or_init(|| text.parse()).clone(),
            None => Err(Error::invalid_input(format_args!(
                "no built-in description is named `{name}`; there are {}",
                Self::built_in_names().collect::<Vec<_>>().join(", ")
            ))),
        }
    }

    /// The names of the built-in descriptions, in alphabetical order.
    pub fn built_in_names() -> impl Iterator<Item = &'static str> {
        FILES.into_iter().map(|(name, _)| name)
    }
}

/// Whether these two, as tokens hold them, are versions of one built-in description.
pub(super) fn are_versions(a: &Value, b: &Value) -> bool {
    let is_built_in = |saved: &Value| {
        let todays = Description::built_in(saved["name"].as_str().unwrap_or_default());
        let earlier = RELEASED.iter().map(|text| text.parse());
        [todays].into_iter().chain(earlier).flatten().any(|it| it.in_tokens() == saved)
    };
    a["name"] == b["name"] && is_built_in(a) && is_built_in(b)
}
