use std::{
    borrow::Cow,
    fmt,
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use url::Url;

use super::{Attempt, Target, charset, fields, json::Json};
use crate::{redact::printable, secrets::Secrets};

/// A whole reply: status, headers and body. Cheap to clone.
///
/// It owns a compact copy of its bytes, so keeping it does not keep a connection's buffer.
/// `Debug` shows neither header values nor the body.
///
/// ```
/// use lro::{Response, reqwest::StatusCode};
///
/// let reply = Response::new(StatusCode::OK, &Default::default(), "\u{feff}[1, 2]");
/// assert_eq!(reply.json::<Vec<u8>>()?, [1, 2]);
/// # Ok::<(), lro::Error>(())
/// ```
#[derive(Clone)]
pub struct Response {
    packed: Arc<Packed>,
    attempt: Option<Arc<Attempt>>,
}

struct Packed {
    /// The packed headers, and then the body.
    bytes: Box<[u8]>,
    body_at: u32,
    /// The body in place of that, if it is a large part of another reply's body.
    part_of: Option<Box<(Response, Range<usize>)>>,
    status: StatusCode,
    max_depth: u16,
    /// Whether the body is known to be within `max_depth`, which saves a pass over a large one.
    shallow: AtomicBool,
}

/// A [`Response`] whose body is still arriving.
#[derive(Clone)]
pub(crate) struct Buffer {
    bytes: Vec<u8>,
    body_at: usize,
    status: StatusCode,
}

impl Buffer {
    pub(crate) fn new(status: StatusCode, headers: &HeaderMap, expected: usize) -> Self {
        let head = fields::packed_len(headers);
        let mut bytes = Vec::with_capacity(head + expected);
        fields::pack(headers, |part| bytes.extend_from_slice(part));
        Self { bytes, body_at: head, status }
    }

    pub(crate) fn body_len(&self) -> usize {
        self.bytes.len() - self.body_at
    }

    pub(crate) fn push(&mut self, chunk: &[u8]) {
        self.bytes.extend_from_slice(chunk);
    }

    pub(crate) fn finish(self, max_depth: u16) -> Response {
        Response { packed: Arc::new(self.pack(max_depth)), attempt: None }
    }

    fn pack(self, max_depth: u16) -> Packed {
        let (bytes, body_at, status) = (self.bytes.into(), self.body_at as u32, self.status);
        Packed { bytes, body_at, part_of: None, status, max_depth, shallow: false.into() }
    }
}

impl Response {
    pub(crate) const DEFAULT_MAX_DEPTH: u16 = 128;

    /// A reply made by hand, for a policy that answers or rewrites, or for a test.
    pub fn new(status: StatusCode, headers: &HeaderMap, body: impl AsRef<[u8]>) -> Self {
        Self::with_max_depth(status, headers, body.as_ref(), Self::DEFAULT_MAX_DEPTH)
    }

    pub(crate) fn with_max_depth(
        status: StatusCode,
        headers: &HeaderMap,
        body: &[u8],
        max_depth: u16,
    ) -> Self {
        let mut buffer = Buffer::new(status, headers, body.len());
        buffer.push(body);
        buffer.finish(max_depth)
    }

    /// The HTTP status.
    pub fn status(&self) -> StatusCode {
        self.packed.status
    }

    /// A header's first value, trimmed. One that is empty or not UTF-8 is absent.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.header_bytes(name).find_map(|value| str::from_utf8(value).ok())
    }

    /// A copy of all headers.
    pub fn headers(&self) -> HeaderMap {
        let mut headers = HeaderMap::new();
        for (name, value) in self.fields() {
            if let (Ok(name), Ok(value)) =
                (HeaderName::from_bytes(name), HeaderValue::from_bytes(value))
            {
                headers.append(name, value);
            }
        }
        headers
    }

    /// The body as it arrived, after decompression.
    pub fn body(&self) -> &[u8] {
        match self.packed.part_of.as_deref() {
            Some((whole, part)) => &whole.body()[part.clone()],
            None => &self.packed.bytes[self.packed.body_at as usize..],
        }
    }

    /// The operation's id, from the `Operation-Id` header or from a body that is not a resource.
    pub fn operation_id(&self) -> Option<String> {
        if let Some(id) = self.header("operation-id") {
            return Some(printable(id).into_owned());
        }
        let text = self.report();
        let [operation, job, id, kind, properties] =
            Json::new(&text).pick(["operationId", "jobId", "id", "type", "properties"]);
        let id = operation.or(job).or(id.filter(|_| kind.or(properties).is_none()))?;
        Some(printable(&id.scalar()?).into_owned())
    }

    /// Notes that this reply came from another URL than the one that was asked, for a policy that
    /// follows redirects. Relative URLs in the reply are then resolved against `url`.
    #[must_use]
    pub fn redirected_to(mut self, url: Url) -> Self {
        self.attempt_mut().redirected_to = Some(url);
        self
    }

    pub(crate) fn with_next_hop(mut self, hop: Target) -> Self {
        self.attempt_mut().next_hop = Some(hop);
        self
    }

    pub(crate) fn with_token_in_doubt(mut self) -> Self {
        self.attempt_mut().is_token_in_doubt = true;
        self
    }

    pub(crate) fn redirect_url(&self) -> Option<&Url> {
        self.attempt()?.redirected_to.as_ref()
    }

    pub(crate) fn attempt(&self) -> Option<&Attempt> {
        self.attempt.as_deref()
    }

    pub(crate) fn with_attempt(self, attempt: Attempt) -> Self {
        Self { attempt: Some(Arc::new(attempt)), ..self }
    }

    pub(crate) fn is_cut(&self) -> bool {
        self.attempt().is_some_and(|attempt| attempt.is_cut)
    }

    pub(crate) fn is_partial(&self) -> bool {
        self.attempt().is_some_and(|attempt| attempt.is_partial)
    }

    pub(crate) fn marked_as_partial(mut self) -> Self {
        self.attempt_mut().is_partial = true;
        self
    }

    pub(crate) fn is_marked_as_fault(&self) -> bool {
        self.attempt().is_some_and(|attempt| attempt.is_fault)
    }

    /// The reply alone, which is smaller to keep.
    pub(crate) fn without_attempt(&self) -> Self {
        Self { packed: Arc::clone(&self.packed), attempt: None }
    }

    /// The credentials that this reply may echo, as far as they are known here.
    pub(crate) fn secrets(&self) -> &Secrets {
        self.attempt().map_or(Secrets::NONE, |attempt| &attempt.secrets)
    }

    pub(crate) fn may_echo(mut self, secrets: Secrets) -> Self {
        if !secrets.is_empty() {
            self.attempt_mut().secrets = secrets.and_all(self.secrets());
        }
        self
    }

    fn attempt_mut(&mut self) -> &mut Attempt {
        Arc::make_mut(self.attempt.get_or_insert_default())
    }

    pub(super) fn max_depth(&self) -> u16 {
        self.packed.max_depth
    }

    pub(super) fn is_known_shallow(&self) -> bool {
        self.packed.shallow.load(Relaxed)
    }

    pub(super) fn note_shallow(&self) {
        self.packed.shallow.store(true, Relaxed);
    }

    /// The whole body as text. A bad byte in a side field must not fail a poll.
    pub(crate) fn text_lossy(&self) -> Cow<'_, str> {
        charset::decode_lossy(self.body(), self.header("content-type"))
    }

    /// This reply with one member of its [`report`](Self::report) as the body.
    pub(crate) fn narrowed_to(&self, member: &str) -> Self {
        let mut headers = self.headers();
        headers.remove("content-length");
        headers.insert("content-type", HeaderValue::from_static("application/json"));
        let part = self.large_part(member);
        let body = if part.is_some() { Cow::default() } else { self.bytes_of(member) };
        let mut buffer = Buffer::new(self.status(), &headers, body.len());
        buffer.push(&body);
        let packed = Packed {
            part_of: part.map(|part| Box::new((self.without_attempt(), part))),
            shallow: self.is_known_shallow().into(),
            ..buffer.pack(self.packed.max_depth)
        };
        Self { packed: Arc::new(packed), attempt: self.attempt.clone() }
    }

    /// Where `member` lies in the body, if it does and is most of it. Sharing it then saves a copy.
    fn large_part(&self, member: &str) -> Option<Range<usize>> {
        let start = member.as_ptr().addr().checked_sub(self.body().as_ptr().addr())?;
        let part = start..start.checked_add(member.len())?;
        (part.end <= self.body().len() && part.len() > self.body().len() / 2).then_some(part)
    }

    /// Broken text stays broken, so that decoding reports it and does not guess.
    fn bytes_of<'a>(&self, member: &'a str) -> Cow<'a, [u8]> {
        if !member.contains(char::REPLACEMENT_CHARACTER) || self.text().is_ok() {
            return Cow::Borrowed(member.as_bytes());
        }
        let pieces: Vec<_> = member.split(char::REPLACEMENT_CHARACTER).map(str::as_bytes).collect();
        Cow::Owned(pieces.join(&0xFF))
    }

    /// A header that holds a URL, without quotes and with its non-ASCII bytes escaped.
    pub(crate) fn link(&self, name: &str) -> Option<Cow<'_, str>> {
        let mut value = self.header_bytes(name).next()?;
        if let [b'"', inside @ .., b'"'] | [b'\'', inside @ .., b'\''] = value {
            value = inside.trim_ascii();
        }
        let escaped = percent_encoding::percent_encode(value, percent_encoding::CONTROLS);
        (!value.is_empty()).then(|| escaped.into())
    }

    /// Every value of a header that is not empty.
    pub(crate) fn header_bytes<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a [u8]> {
        self.fields()
            .filter(move |(field, _)| field.eq_ignore_ascii_case(name.as_bytes()))
            .map(|(_, value)| value.trim_ascii())
            .filter(|value| !value.is_empty())
    }

    pub(crate) fn has_header_with_prefix(&self, prefix: &str) -> bool {
        self.fields().any(|(name, _)| name.starts_with(prefix.as_bytes()))
    }

    /// Whether a status that is not 2xx is about the request or its way, whatever the body says.
    pub(crate) fn is_about_the_request(&self) -> bool {
        matches!(self.meant_status().as_u16(), 300..=399 | 401 | 403 | 404 | 408 | 429 | 502..=504)
    }

    /// Whether the status, or the operation's protocol, tells of a passing fault.
    pub(crate) fn is_transient(&self) -> bool {
        self.is_marked_as_fault()
            || matches!(self.meant_status().as_u16(), 408 | 429 | 500 | 502..=504 | 506..=599)
    }

    pub(super) fn fields(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        fields::unpack(&self.packed.bytes[..self.packed.body_at as usize])
    }
}

impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Response")
            .field("status", &self.status())
            .field("headers", &self.headers().keys().collect::<Vec<_>>())
            .field("body_len", &self.body().len())
            .finish()
    }
}

/// Tells the replies that a caller reads by itself, although their status is not 2xx.
pub(crate) trait Expects: Send + Sync {
    fn expects(&self, reply: &Response) -> bool;

    /// Whether this reply is a passing fault, whatever its status.
    fn is_fault(&self, _reply: &Response) -> bool {
        false
    }

    /// Whether this reply is expected, and says that the operation is not over.
    fn goes_on_after(&self, _reply: &Response) -> bool {
        false
    }

    /// Whether this reply is to come back at once, although it is an error.
    fn forbids_a_repeat_after(&self, _reply: &Response) -> bool {
        false
    }

    /// Whether this head will do for the reply, now that its body cannot be read.
    fn is_content_with(&self, _head: &Response) -> bool {
        false
    }
}
