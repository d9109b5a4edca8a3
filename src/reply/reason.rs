//! Finds a service's reason for an error, in whichever form the reply gives it.

use serde::de::IgnoredAny;

use super::{
    Response, ServiceError,
    json::Json,
    stamp::{is_id, is_time},
};

/// The rest stays in the reply. These limits bound the work on a hostile one.
const MOST_ERRORS: usize = 1000;
const MOST_LEVELS: usize = 10;
const MOST_MEMBERS: usize = 200;

/// How far down a body is searched when its top gives no reason.
const SEARCH_DEPTH: usize = 4;

/// The usual homes of an error object.
const ERRORS: [&str; 4] = ["error", "errors", "odata.error", "issue"];

const CODES: [&str; 2] = ["code", "errorcode"];

/// Where services put a reason in words, best first.
const MESSAGES: [&str; 12] = [
    "message",
    "errormessage",
    "detail",
    "errordescription",
    "failurereason",
    "reason",
    "statusmessage",
    "msg",
    "description",
    "diagnostics",
    "title",
    "text",
];

/// Any other member counts if its name has one of these in it.
const SPEAKING: [&str; 7] = ["error", "fail", "reason", "message", "detail", "cause", "exception"];

/// `messageId` and `failedAt` give no reason.
const SILENT_ENDINGS: [&str; 7] = ["id", "count", "at", "time", "url", "uri", "policy"];

/// An object's members, with their names in lower case and without `_` or `-`.
struct Members<'a>(Vec<(String, String, Json<'a>)>);

impl<'a> Members<'a> {
    fn of(object: Json<'a>) -> Self {
        let mut members = Vec::new();
        object.for_each_member(|key, value| {
            if members.len() < MOST_MEMBERS {
                members.push((key.to_lowercase().replace(['_', '-'], ""), key.to_owned(), value));
            }
        });
        Self(members)
    }

    /// Takes out the first of these members for which `read` gives something.
    fn take<T>(
        &mut self,
        names: &[&str],
        mut read: impl FnMut(Json<'a>) -> Option<T>,
    ) -> Option<T> {
        names.iter().find_map(|wanted| {
            let index = self.0.iter().position(|(name, ..)| name == wanted)?;
            let found = read(self.0[index].2)?;
            self.0.remove(index);
            Some(found)
        })
    }

    /// Takes out the code, the message and the target, and drops the ids and times beside them.
    fn take_head(&mut self, keeps_ids: bool) -> ServiceError {
        // OData wraps a message: `{"lang": "en", "value": "…"}`.
        let text =
            |value: Json<'_>| Some(value.get("value").unwrap_or(value).scalar()?.into_owned());
        let head = ServiceError {
            code: self.take(&CODES, text),
            message: self.take(&MESSAGES, text),
            target: self.take(&["target"], text),
            ..ServiceError::default()
        };
        self.0
            .retain(|(_, key, value)| !is_time(key, *value) && (keeps_ids || !is_id(key, *value)));
        head
    }
}

struct Reader {
    /// How many more errors may be read.
    left: usize,
    keeps_ids: bool,
}

impl Response {
    /// Whether a reason that is found in this reply is one. In any other 2xx, it may be a job's
    /// title, or a part of its result.
    pub(crate) fn is_error(&self) -> bool {
        let report = self.report();
        let [error, errors, status] = Json::new(&report).pick(["error", "errors", "status"]);
        !self.status().is_success()
            || [error, errors].into_iter().flatten().any(|it| !it.is_blank())
            || status.and_then(Json::string).is_some_and(|word| word.eq_ignore_ascii_case("error"))
    }
}

impl ServiceError {
    pub(crate) fn in_reply(reply: &Response) -> Option<Self> {
        let text = reply.report();
        let body = Json::new(&text);
        let found = Self::in_json(body).or_else(|| in_text(body.raw()));
        let is_problem =
            reply.header("content-type").is_some_and(|kind| kind.contains("problem+json"));
        let code = match reply.header("x-ms-error-code") {
            None if is_problem => {
                body.get("type").and_then(Json::string).filter(|it| it != "about:blank")
            }
            code => code.map(Into::into),
        };
        match (found, code) {
            (Some(found), _) if found.code.is_some() => Some(found),
            (found, Some(code)) => Some(found.unwrap_or_default().with_code(code)),
            (found, None) => found,
        }
    }

    /// Searches a body, most of which is about other things.
    pub(crate) fn in_json(body: Json<'_>) -> Option<Self> {
        if body.is_object() {
            Reader::run(|reader| reader.search(body, SEARCH_DEPTH))
        } else {
            Self::from_json(body)
        }
    }

    /// Reads an error object, a list of them, or a bare string.
    pub(crate) fn from_json(value: Json<'_>) -> Option<Self> {
        Reader::run(|reader| reader.read(value, MOST_LEVELS))
    }

    /// Adds another account of the same error: it fills gaps, or else becomes a detail.
    fn absorb(&mut self, mut other: Self) {
        if *self == Self::default() {
            *self = other;
            return;
        }
        if self.code.is_none() && (self.message.is_none() || other.message.is_none()) {
            self.code = other.code.take();
        }
        if self.message.is_none() && other.target.is_none() {
            self.message = other.message.take();
        }
        other.code.take_if(|code| self.code.as_ref() == Some(code));
        other.message.take_if(|message| self.message.as_ref() == Some(message));
        if other.code.is_some() || other.message.is_some() || other.inner.is_some() {
            self.details.push(other);
        } else {
            self.details.append(&mut other.details);
        }
    }

    fn unless_empty(self) -> Option<Self> {
        (self != Self::default()).then_some(self)
    }
}

impl Reader {
    /// An id that stands beside no reason may be the reason, as `s3_denied` is.
    fn run(read: impl Fn(&mut Self) -> Option<ServiceError>) -> Option<ServiceError> {
        [false, true]
            .into_iter()
            .find_map(|keeps_ids| read(&mut Self { left: MOST_ERRORS, keeps_ids }))
    }

    fn search(&mut self, object: Json<'_>, depth: usize) -> Option<ServiceError> {
        self.left = self.left.checked_sub(1)?;
        let depth = depth.checked_sub(1)?;
        if object.is_array() {
            return object.find_map(|item| self.search(item, depth));
        }
        let mut members = Members::of(object);
        let is_bare_text =
            members.0.iter().any(|(name, _, it)| name == "error" && it.string().is_some());
        let named = members.take(&ERRORS, |value| self.read(value, MOST_LEVELS)).or_else(|| {
            // Form Recognizer and ARM resources keep theirs one level down.
            let mut below = members.0.iter().filter(|(name, ..)| !speaks(name));
            below.find_map(|(.., value)| {
                Members::of(*value).take(&ERRORS, |it| self.read(it, MOST_LEVELS))
            })
        });
        // Below the top, and beside an error, these describe the job and not its failure.
        if depth + 1 < SEARCH_DEPTH || named.as_ref().is_some_and(|it| it.message.is_some()) {
            members.0.retain(|(name, ..)| !matches!(&**name, "description" | "title" | "text"));
        }
        let mut beside = members.take_head(self.keeps_ids);
        let mut error = named.unwrap_or_default();
        // OAuth and many web frameworks: `error` is a short string, with the reason beside it.
        if is_bare_text && beside.code.is_none() && beside.message.is_some() {
            error.code = std::mem::replace(&mut error.message, beside.message.take());
        }
        beside.target = None;
        error.absorb(beside);
        for (_, _, value) in members.0.extract_if(.., |(name, ..)| speaks(name)) {
            if let Some(other) = self.read(value, MOST_LEVELS) {
                error.absorb(other);
            }
        }
        if error.message.is_none() && error.details.is_empty() {
            let mut below = members.0.iter().filter(|(.., it)| it.is_object() || it.is_array());
            let has_words =
                |found: &ServiceError| found.message.is_some() || !found.details.is_empty();
            if let Some(other) =
                below.find_map(|(.., it)| self.search(*it, depth).filter(has_words))
            {
                error.absorb(other);
            }
        }
        error.unless_empty()
    }

    fn read(&mut self, value: Json<'_>, levels: usize) -> Option<ServiceError> {
        let levels = levels.checked_sub(1)?;
        self.left = self.left.checked_sub(1)?;
        if value.is_array() {
            let mut errors = self.read_all(value, levels).into_iter();
            let mut first = errors.next()?;
            first.details.extend(errors);
            return Some(first);
        }
        if !value.is_object() {
            return value.string().map(ServiceError::new);
        }
        let mut members = Members::of(value);
        let mut error = members.take_head(self.keeps_ids);
        error.inner = members.take(&["innererror"], |it| self.read(it, levels)).map(Box::new);
        for (name, key, value) in members.0 {
            if speaks(&name) {
                error.details.extend(self.read_all(value, levels));
            } else if error.message.is_none() && !value.is_blank() {
                // Without a message the reason is in the rest, as in `{"size": ["too big"]}`.
                let text = value.scalar().map(ServiceError::new);
                let found = text.or_else(|| self.read(value, levels));
                error
                    .details
                    .extend(found.map(|it| ServiceError { target: it.target.or(Some(key)), ..it }));
            }
        }
        error.unless_empty()
    }

    fn read_all(&mut self, value: Json<'_>, levels: usize) -> Vec<ServiceError> {
        if !value.is_array() {
            return self.read(value, levels).into_iter().collect();
        }
        let mut errors = Vec::new();
        value.for_each(|item| errors.extend(self.read(item, levels)));
        errors
    }
}

fn speaks(name: &str) -> bool {
    SPEAKING.iter().any(|word| name.contains(word))
        && !SILENT_ENDINGS.iter().any(|ending| name.ends_with(ending))
}

/// Azure Storage's XML, or whatever a proxy wrote.
fn in_text(text: &str) -> Option<ServiceError> {
    if text.is_empty() || serde_json::from_str::<IgnoredAny>(text).is_ok() {
        return None;
    }
    let element = |name| {
        let after = text.split_once(&format!("<{name}>"))?.1;
        Some(after.split_once('<')?.0.to_owned())
    };
    let message = element("Message").or_else(|| element("title"));
    let message = message.unwrap_or_else(|| text.to_owned());
    Some(ServiceError { code: element("Code"), ..ServiceError::new(message) })
}
