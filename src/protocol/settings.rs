//! What a caller has changed in a protocol. This is data, so that it can travel in a token.

use serde::{Deserialize, Serialize};

use super::{FinalStateVia, azure::AzureSettings, cancel::CancelRequest, template, words};
use crate::{Error, Response, Result, Status, reply::Body};

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Settings {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) poll_url: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) poll_header: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) words: Vec<(String, Status)>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) percent_at: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) result_at: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) error_at: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) cancel: Option<CancelRequest>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(super) no_cancel: bool,
    #[serde(flatten)]
    pub(super) azure: AzureSettings,
}

impl Settings {
    /// The first of the settings for all protocols in code that was made, by the name of its method.
    pub(super) fn first_made(&self) -> Option<&'static str> {
        let settings = [
            ("poll_url", self.poll_url.is_some()),
            ("poll_header", self.poll_header.is_some()),
            ("percent_at", self.percent_at.is_some()),
            ("result_at", self.result_at.is_some()),
            ("error_at", self.error_at.is_some()),
            ("cancel", self.cancel.is_some()),
        ];
        settings.into_iter().find_map(|(name, made)| made.then_some(name))
    }

    /// The name of the setting for status words, if it was made.
    pub(super) fn own_words(&self) -> Option<&'static str> {
        (!self.words.is_empty()).then_some("word")
    }

    pub(super) fn validate(&self) -> Result<()> {
        for pointer in [&self.percent_at, &self.result_at, &self.error_at].into_iter().flatten() {
            template::check_pointer(pointer)?;
        }
        self.azure.validate()?;
        self.poll_url.as_deref().map_or(Ok(()), template::check)?;
        self.cancel.as_ref().map_or(Ok(()), CancelRequest::validate)
    }

    /// Takes the settings that no token holds from others.
    pub(super) fn with_unsaved_of(mut self, others: &Self) -> Self {
        self.azure.no_start_check = others.azure.no_start_check;
        self
    }

    pub(super) fn puts_result_at_start_url(&self) -> bool {
        self.azure.via == Some(FinalStateVia::OriginalUri)
    }

    /// The polling URL of a start, if the caller has said where it is.
    pub(super) fn polling_url(&self, start: &Body<'_>) -> Result<Option<String>> {
        let in_header = self.poll_header.as_ref().and_then(|name| start.reply.link(name));
        match (in_header, &self.poll_url, &self.poll_header) {
            (Some(url), ..) => Ok(Some(url.into_owned())),
            (None, Some(template), _) => {
                start.pick([])?;
                template::fill(template, start.json()).map(Some)
            }
            (None, None, Some(name)) => Err(Error::protocol(format_args!(
                "the start's reply has no `{name}` header to poll"
            ))),
            (None, None, None) => Ok(None),
        }
    }

    /// The result in a reply that holds no status.
    pub(crate) fn result_in(&self, reply: &Response) -> Response {
        if let Some(pointer) = self.result_at.as_ref().filter(|pointer| !pointer.is_empty())
            && let Some(member) = Body::of(reply).json().at_even_if_null(pointer)
        {
            return reply.narrowed_to(member.raw());
        }
        reply.clone()
    }

    /// What a status word means, if the caller or this crate knows it.
    pub(super) fn meaning_of(&self, word: &str) -> Option<Status> {
        words::status(word, &self.words)
    }
}
