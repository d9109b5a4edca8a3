//! The one trait that every protocol implements.

use std::{sync::Arc, time::Duration};

use http::{HeaderMap, HeaderName, Method};
use url::Url;

use super::{
    Ask, Cancel, Exchange, Given, Outgoing, Resuming, SavedProtocol, SavedTracker, Step,
    UrlContext, settings::Settings,
};
use crate::{
    Response, Result, ServiceError, Status,
    reply::{Beginning, Body},
    secrets::Secrets,
    token::Format,
};

/// A protocol, with what it remembers of one operation.
///
/// It never changes: a reply that teaches it something gives a [successor](Reading). The one in a
/// [`Protocol`](super::Protocol) has read no reply yet. The defaults suit a protocol that polls
/// with GET and remembers nothing.
pub(crate) trait Strategy: Send + Sync {
    /// Tokens hold this, so it is for good.
    fn name(&self) -> &str;

    fn name_in_logs(&self) -> &str {
        self.name()
    }

    /// A setting that the caller made, and that this protocol has no use for.
    fn misplaced_setting(&self, settings: &Settings) -> Option<&'static str> {
        settings.azure.first_made().or(settings.own_words())
    }

    // The start.

    /// Adds the headers that a start needs, and gives those that are for a trusted origin only.
    fn prepare_start(&self, _headers: &mut HeaderMap, _: &Given) -> Result<Option<HeaderMap>> {
        Ok(None)
    }

    fn reads_start_request_body(&self) -> bool {
        false
    }

    /// Azure asks for this, although a 500 does not prove that nothing has started.
    fn repeats_start_after_500(&self) -> bool {
        true
    }

    /// Whether a start's reply whose body is cut can still be read.
    fn can_read_start_head(&self) -> bool {
        true
    }

    /// Whether a start's reply that is not 2xx is read all the same.
    fn expects_of_start(&self, _start: &Exchange<'_>) -> bool {
        false
    }

    /// Whether a start's reply is a passing fault, whatever its status.
    fn is_fault_of_start(&self, _start: &Exchange<'_>) -> bool {
        false
    }

    fn read_start(&self, start: &Exchange<'_>) -> Result<Reading>;

    /// Reads a start for which the caller has said where to poll. That outranks the protocol's own
    /// URL, but not an ending that the start reports.
    fn read_start_polled_at(&self, start: &Exchange<'_>, url: Result<String>) -> Result<Reading> {
        match self.read_start(start) {
            Ok(read) if !read.step.status.is_final() => {
                Ok(Reading { step: read.step.poll_at(url?), ..read })
            }
            Ok(read) if !read.step.is_bare_success() => Ok(read),
            _ => Ok(Step::new(Status::Running).poll_at(url?).into()),
        }
    }

    /// Stands in for the start of an operation that something else started.
    fn attach(
        &self,
        url: Option<Url>,
        _: &Given,
        _: &Settings,
        _: UrlContext<'_>,
    ) -> Result<Reading> {
        Step::attached_to(url, self.name()).map(Reading::from)
    }

    // The requests after it.

    /// The URL of a request, if the protocol makes that from what it remembers.
    fn url(&self, _ask: Ask, _: UrlContext<'_>) -> Option<Result<Url>> {
        None
    }

    fn request(&self, _ask: Ask, url: Url) -> Result<Outgoing> {
        Ok(Outgoing::new(Method::GET, url))
    }

    /// Whether it has its own request for the download or the first page, in place of the result.
    fn has_own(&self, _ask: Ask) -> bool {
        false
    }

    /// How long the service may keep a poll open before it answers.
    fn holds(&self) -> Duration {
        Duration::ZERO
    }

    /// A credential's header that must not go to this URL.
    fn unwanted_header(&self, _url: &Url) -> Option<HeaderName> {
        None
    }

    /// How to cancel, unless the caller or a reply has named a request.
    fn cancel(&self) -> Option<CancelBy> {
        None
    }

    // Their replies.

    /// Whether nothing but JSON can answer this request, so that a web page is not the service's.
    fn needs_json(&self, _ask: Ask, _: &Exchange<'_>) -> bool {
        false
    }

    /// Whether a reply that is not 2xx reports on the operation.
    fn is_report(&self, _ask: Ask, _reply: &Response, _: &Settings) -> bool {
        false
    }

    /// Whether such a report says that the operation is not over.
    fn goes_on_after(&self, _ask: Ask, _reply: &Response) -> bool {
        false
    }

    /// Whether a reply is a passing fault, whatever its status.
    fn is_fault(&self, _ask: Ask, _reply: &Response) -> bool {
        false
    }

    /// Whether a reply whose body is cut can still be read. A redirect says all in its head.
    fn can_read_head(&self, ask: Ask, head: &Response) -> bool {
        ask == Ask::Poll && head.status().is_redirection()
    }

    /// Whether a download can read this 2xx without the rest of its body.
    fn is_file(&self, ask: Ask, _: &Beginning<'_>, _: &Settings) -> bool {
        ask != Ask::Poll
    }

    fn read_poll(&self, poll: &Exchange<'_>) -> Result<Reading>;

    /// What the reply to a cancel, or to a fetch of the result or a page, reports on the operation.
    /// Without a report, the cancel is accepted and the fetch has its result.
    fn read_report(&self, _ask: Ask, _: &Exchange<'_>) -> Result<Option<Reading>> {
        Ok(None)
    }

    /// Whether such a report can be an ending.
    fn may_end_at(&self, _ask: Ask) -> bool {
        false
    }

    /// The result in the reply to its fetch.
    fn read_result(&self, fetch: &Exchange<'_>) -> Result<Response> {
        Ok(fetch.settings.result_in(fetch.reply()))
    }

    /// What the protocol itself knows of a page of the result.
    fn read_page(&self, _page: &Body<'_>) -> Result<OwnPage> {
        Ok(OwnPage::default())
    }

    /// The reason in the reply to its fetch.
    fn read_reason(&self, body: &Body<'_>) -> Option<ServiceError> {
        ServiceError::in_reply(body.reply)
    }

    // What it remembers.

    /// The operation's id, if the protocol has it by name.
    fn id(&self) -> Option<String> {
        None
    }

    fn polls_resource(&self) -> bool {
        false
    }

    /// The result to give if the polling URL turns out not to exist.
    fn fallback(&self) -> Option<&Response> {
        None
    }

    /// Where else the result is, for an operation that was [set back](Self::rewound).
    fn result_url(&self) -> Option<Url> {
        None
    }

    /// What the protocol's own headers hold that no log or error may show.
    fn secrets(&self, _: &Given) -> Secrets {
        Secrets::default()
    }

    /// Those of the caller's [secrets](Self::secrets) that may not even be part of a URL in a token.
    fn keys(&self, _: &Given) -> Secrets {
        Secrets::default()
    }

    // Tokens.

    /// The oldest format that can hold this operation.
    fn token_format(&self) -> Format {
        Format::V1
    }

    /// Adds what the name does not say about which protocol this is.
    fn save_protocol(&self, _: &mut SavedProtocol) {}

    fn save(&self, _: &mut SavedTracker) {}

    /// The successor that remembers what [`save`](Self::save) wrote.
    fn restore(&self, _: SavedTracker, _: Resuming<'_>) -> Result<Option<Arc<dyn Strategy>>> {
        Ok(None)
    }

    /// A later version of this protocol, if only that knows of the job's download or pages.
    fn upgraded_for(&self, _ask: Ask) -> Option<Arc<dyn Strategy>> {
        None
    }

    /// After the ending, the successor that asks for the last reply again.
    fn rewound(&self) -> Option<Arc<dyn Strategy>> {
        None
    }
}

/// What a protocol read from one reply.
pub(crate) struct Reading {
    pub(super) step: Step,
    /// Takes over from here, if there is something new to remember.
    pub(super) successor: Option<Arc<dyn Strategy>>,
}

impl From<Step> for Reading {
    fn from(step: Step) -> Self {
        Self { step, successor: None }
    }
}

#[derive(Default)]
pub(crate) struct OwnPage {
    pub(super) list: Option<Response>,
    pub(super) may_lack_list: bool,
    /// The page's cursor, and the successor that asks for the next page with it.
    pub(super) next: Option<(String, Arc<dyn Strategy>)>,
}

pub(crate) enum CancelBy {
    Request(Cancel),
    /// The protocol's own [request](Strategy::request). `ends` says that its acceptance is the ending.
    Own {
        ends: bool,
    },
}
