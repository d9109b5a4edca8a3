use std::{collections::HashSet, fmt};

use serde_json::{Value, json};

use crate::{redact::printable, secrets::Secrets};

/// An error in the service's own words.
///
/// The accessors give the text as it came; `Display` escapes control characters and includes
/// details and inner errors.
///
/// ```
/// let error = lro::ServiceError::new("over 4 MB").with_code("TooBig");
/// assert_eq!(error.to_string(), "TooBig: over 4 MB");
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ServiceError {
    pub(super) code: Option<String>,
    pub(super) message: Option<String>,
    pub(super) target: Option<String>,
    pub(super) details: Vec<ServiceError>,
    pub(super) inner: Option<Box<ServiceError>>,
}

impl ServiceError {
    /// An error with a message.
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: Some(message.into()), ..Self::default() }
    }

    /// Adds the code.
    #[must_use]
    pub fn with_code(self, code: impl Into<String>) -> Self {
        Self { code: Some(code.into()), ..self }
    }

    /// The code for programs to match. A numeric one is given as its digits.
    pub fn code(&self) -> Option<&str> {
        self.code.as_deref()
    }

    /// The explanation for people.
    pub fn message(&self) -> Option<&str> {
        self.message.as_deref()
    }

    /// What the error is about, such as a property's name.
    pub fn target(&self) -> Option<&str> {
        self.target.as_deref()
    }

    /// Related errors. Beyond a thousand in all, they are only in the reply.
    pub fn details(&self) -> &[ServiceError] {
        &self.details
    }

    /// A more specific account of the same error.
    pub fn inner(&self) -> Option<&ServiceError> {
        self.inner.as_deref()
    }

    /// The inverse of [`from_json`](Self::from_json).
    pub(crate) fn to_json(&self) -> Value {
        let mut value = json!({
            "code": self.code,
            "message": self.message,
            "target": self.target,
            "details": self.details.iter().map(Self::to_json).collect::<Value>(),
            "innererror": self.inner().map(Self::to_json),
        });
        if let Some(members) = value.as_object_mut() {
            members.retain(|_, member| !member.is_null() && *member != json!([]));
        }
        value
    }

    pub(crate) fn erase(&mut self, secrets: &Secrets) {
        for text in [&mut self.code, &mut self.message, &mut self.target].into_iter().flatten() {
            *text = secrets.erased(std::mem::take(text));
        }
        for error in self.details.iter_mut().chain(self.inner.as_deref_mut()) {
            error.erase(secrets);
        }
    }

    /// Services repeat a message in its details, so `shown` has those that are already in `text`.
    fn describe<'a>(&'a self, text: &mut String, place: &[&'a str], shown: &mut HashSet<Part<'a>>) {
        let target = self.target().filter(|target| place.last() != Some(target));
        let place = [place, target.as_slice()].concat();
        let mut is_new = |words| shown.insert((words, place.clone()));
        let has_new_code = self.code().is_some_and(&mut is_new);
        let message = self.message().filter(|message| is_new(message));
        let code = self.code().filter(|_| has_new_code || message.is_some());
        let mut own = [code, message].into_iter().flatten().collect::<Vec<_>>().join(": ");
        let is_a_repeat = own.is_empty() && self.code().or(self.message()).is_some();
        if let Some(target) = self.target().filter(|_| !is_a_repeat) {
            own.extend([" (at ", target, ")"]);
        }
        text.push_str(&own);
        for error in self.inner().into_iter().chain(&self.details) {
            let mut nested = String::new();
            error.describe(&mut nested, &place, shown);
            if !nested.is_empty() {
                text.extend([" [", nested.trim_start(), "]"]);
            }
        }
    }
}

/// A code or a message, and the targets that lead to it.
type Part<'a> = (&'a str, Vec<&'a str>);

impl fmt::Display for ServiceError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        self.describe(&mut text, &[], &mut HashSet::new());
        f.write_str(&printable(text.trim()))
    }
}

impl std::error::Error for ServiceError {}
