//! A protocol and its state in a token. See docs/tokens.md before changing anything here.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    Given,
    azure::{self, Mode},
    cancel::CancelRequest,
    settings::Settings,
    start::Verb,
};
use crate::Response;

#[derive(Serialize, Deserialize, PartialEq)]
pub(crate) struct SavedProtocol {
    pub(super) name: String,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) custom: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) description: Option<Value>,
    #[serde(flatten)]
    pub(super) settings: Settings,
}

/// Format 1 has one shape for the state of all protocols, and each fills in its own members.
#[derive(Serialize, Deserialize)]
pub(crate) struct SavedTracker {
    pub(super) verb: Verb,
    pub(super) mode: Option<Mode>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) answered: bool,
    #[serde(default, skip_serializing_if = "Notes::is_empty")]
    pub(super) notes: Notes,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) described: Option<Value>,
}

#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Notes {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) request: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) cancel: Option<CancelRequest>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) memo: Option<String>,
    #[serde(flatten)]
    pub(super) azure: azure::Notes,
}

/// What a protocol needs beside its own part of a token.
pub(crate) struct Resuming<'a> {
    /// The start's reply, if the token holds it [as a fallback](super::Strategy::fallback).
    pub(crate) fallback: Option<Response>,
    pub(crate) given: &'a Given,
    /// Whether nobody else can have chosen the protocol.
    pub(crate) is_trusted: bool,
}

impl Notes {
    fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}
