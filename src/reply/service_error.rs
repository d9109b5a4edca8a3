use std::{cell::Cell, fmt};

use serde::de::IgnoredAny;
use serde_json::{Value, json};

use super::{Response, json::Json};
use crate::{redact::printable, secrets::Secrets};

/// The rest stays in the reply; these bound the work on a hostile one.
const MOST_ERRORS: usize = 1000;
const MOST_LEVELS: usize = 10;

/// Where services put a reason in words, best first.
const REASONS: [&str; 11] = [
    "message",
    "errorMessage",
    "detail",
    "error_description",
    "failureReason",
    "reason",
    "statusMessage",
    "description",
    "diagnostics",
    "title",
    "text",
];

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
    code: Option<String>,
    message: Option<String>,
    target: Option<String>,
    details: Vec<ServiceError>,
    inner: Option<Box<ServiceError>>,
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

    pub(crate) fn in_reply(reply: &Response) -> Option<Self> {
        let text = reply.text_lossy();
        let body = Json::new(&text);
        let found = Self::in_json(body).or_else(|| Self::in_text(body.raw()));
        let problem =
            reply.header("content-type").is_some_and(|kind| kind.contains("problem+json"));
        let code = match reply.header("x-ms-error-code") {
            None if problem => body.get("type").and_then(Json::string),
            code => code.map(Into::into),
        };
        match (found, code) {
            (Some(found), _) if found.code.is_some() => Some(found),
            (found, Some(code)) => Some(found.unwrap_or_default().with_code(code)),
            (found, None) => found,
        }
    }

    /// Reads an error object, a list of them, or a bare string.
    pub(crate) fn from_json(value: Json<'_>) -> Option<Self> {
        Self::read(value, MOST_LEVELS, &Cell::new(MOST_ERRORS))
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

    fn in_json(body: Json<'_>) -> Option<Self> {
        let named = |value: Json<'_>| {
            let places = value.pick(["error", "errors", "odata.error", "issue"]);
            places.into_iter().flatten().find_map(Self::from_json)
        };
        let Some(mut error) = named(body) else {
            // Form Recognizer and ARM resources keep theirs one level down.
            return body.find_map(named).or_else(|| Self::from_json(body));
        };
        // OAuth and many web frameworks: `error` is a short string, with the reason beside it.
        if error.code.is_none()
            && body.get("error").is_some_and(|error| error.string().is_some())
            && let Some(reason) = first_text(body.pick(REASONS))
        {
            error.code = error.message.replace(reason);
        }
        Some(error)
    }

    /// Azure Storage's XML, or whatever a proxy wrote.
    fn in_text(text: &str) -> Option<Self> {
        if text.is_empty() || serde_json::from_str::<IgnoredAny>(text).is_ok() {
            return None;
        }
        let element = |name| {
            let after = text.split_once(&format!("<{name}>"))?.1;
            Some(after.split_once('<')?.0.to_owned())
        };
        let message = element("Message").or_else(|| element("title"));
        let message = message.unwrap_or_else(|| text.to_owned());
        Some(Self { code: element("Code"), ..Self::new(message) })
    }

    fn read(value: Json<'_>, levels: usize, budget: &Cell<usize>) -> Option<Self> {
        let levels = levels.checked_sub(1)?;
        budget.set(budget.get().checked_sub(1)?);
        if value.is_array() {
            let mut errors = Self::read_all(value, levels, budget).into_iter();
            let mut first = errors.next()?;
            first.details.extend(errors);
            return Some(first);
        }
        if !value.is_object() {
            return value.string().map(Self::new);
        }
        let [code, error_code, target, details, inner] =
            value.pick(["code", "errorCode", "target", "details", "innererror"]);
        let error = Self {
            code: first_text([code, error_code]),
            message: first_text(value.pick(REASONS)),
            target: first_text([target]),
            details: details
                .map_or_else(Vec::new, |details| Self::read_all(details, levels, budget)),
            inner: inner.and_then(|inner| Self::read(inner, levels, budget)).map(Box::new),
        };
        (error != Self::default()).then_some(error)
    }

    fn read_all(value: Json<'_>, levels: usize, budget: &Cell<usize>) -> Vec<Self> {
        if !value.is_array() {
            return Self::read(value, levels, budget).into_iter().collect();
        }
        let mut errors = Vec::new();
        value.for_each(|item| errors.extend(Self::read(item, levels, budget)));
        errors
    }

    fn describe(&self, text: &mut String) {
        let parts: Vec<_> = [self.code(), self.message()].into_iter().flatten().collect();
        text.push_str(&parts.join(": "));
        if let Some(target) = self.target() {
            text.extend([" (at ", target, ")"]);
        }
        for error in self.inner().into_iter().chain(&self.details) {
            text.push_str(" [");
            error.describe(text);
            text.push(']');
        }
    }
}

fn first_text<const N: usize>(values: [Option<Json<'_>>; N]) -> Option<String> {
    // OData wraps a message: `{"lang": "en", "value": "…"}`.
    let text = |value: Json<'_>| Some(value.get("value").unwrap_or(value).scalar()?.into_owned());
    values.into_iter().flatten().find_map(text)
}

impl fmt::Display for ServiceError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        self.describe(&mut text);
        f.write_str(&printable(text.trim()))
    }
}

impl std::error::Error for ServiceError {}
