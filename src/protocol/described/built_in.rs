//! The descriptions that come with this crate.

use std::sync::{LazyLock, OnceLock};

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

/// Earlier versions whose tokens need trust to poll, or today's `download` or `pages`. Never edit
/// one; add one.
const RELEASED: [&str; 5] = [
    include_str!("released/anthropic-batch-0.1.1.json"),
    include_str!("released/bigquery-job-0.1.1.json"),
    include_str!("released/databricks-sql-0.1.1.json"),
    include_str!("released/gce-0.1.1.json"),
    include_str!("released/openai-batch-0.1.1.json"),
];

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

/// Today's version of the built-in description that this is a version of, as a token holds it.
pub(super) fn todays_version(saved: &Value) -> Option<Description> {
    static EARLIER: LazyLock<Vec<Description>> =
        LazyLock::new(|| RELEASED.iter().flat_map(|text| text.parse()).collect());
    let todays = Description::built_in(saved["name"].as_str()?).ok()?;
    let is_a_version = [&todays].into_iter().chain(&*EARLIER).any(|it| it.in_tokens() == saved);
    is_a_version.then_some(todays)
}

pub(super) fn are_versions(a: &Value, b: &Value) -> bool {
    a["name"] == b["name"] && todays_version(a).is_some() && todays_version(b).is_some()
}
