//! A result that comes in pages.

use std::{
    collections::HashSet,
    fmt,
    hash::BuildHasher,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use futures_util::{
    Stream, StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};
use serde::de::DeserializeOwned;
use url::Url;

use super::{HttpOperation, HttpPoller, goal::Goal, operation::Stage};
use crate::{
    Error, Operation, Poller, Response, Result, Update,
    protocol::{Ask, NextPage, check_pointer},
    redact,
    reply::Body,
};

/// The items of a paged result, as a [`Stream`]. [`Poller::items`] makes one.
///
/// It ends after the last item, or after an error.
#[must_use = "a stream does nothing until it is polled"]
pub struct Items<T>(BoxStream<'static, Result<T>>);

impl HttpPoller<Response> {
    /// Waits for the result, and then gives the items of all its pages, one by one.
    ///
    /// `pointer` says where a page has its list, such as `/value`. The next page is at the page's
    /// `nextLink` or `@odata.nextLink`, in its `Link` header, or where a description's `pages` say.
    /// It is fetched when you ask for its first item, under the same rules for retries, credentials
    /// and stop signals as a poll. The poller's [timeout](Poller::with_timeout) covers only the
    /// wait for the first page.
    ///
    /// A link that repeats is an error, and so is a page that shows that there is more without a
    /// way to get it. An error that is not final has a token, which leads to the first page again.
    ///
    /// ```
    /// # async fn list(client: lro::Client) -> lro::Result<()> {
    /// let mut rows = client.begin(client.post("/queries")).await?.items::<String>("/value");
    /// while let Some(row) = rows.try_next().await? {
    ///     println!("{row}");
    /// }
    /// # Ok(()) }
    /// ```
    pub fn items<T: DeserializeOwned + Send + 'static>(self, pointer: &str) -> Items<T> {
        self.items_at(Some(pointer.to_owned()))
    }

    /// Like [`items`](Self::items), with each list where the description says, or else at `/value`.
    pub fn default_items<T: DeserializeOwned + Send + 'static>(self) -> Items<T> {
        self.items_at(None)
    }

    fn items_at<T: DeserializeOwned + Send + 'static>(self, pointer: Option<String>) -> Items<T> {
        let poller = self.pursuing(Goal::Pages);
        let pages = Pages { poller, pointer, seen: HashSet::new(), next: Next::First };
        let lists = stream::try_unfold(pages, async |mut pages| {
            let items: Option<Vec<T>> =
                pages.turn().await.map_err(|error| pages.poller.add_token(error))?;
            Ok::<_, Error>(items.map(|items| (stream::iter(items.into_iter().map(Ok)), pages)))
        });
        Items(lists.try_flatten().fuse().boxed())
    }
}

struct Pages {
    poller: HttpPoller<Response>,
    pointer: Option<String>,
    /// A hash of each page's URL and cursor, which takes little room however many pages there are.
    seen: HashSet<u64>,
    next: Next,
}

enum Next {
    First,
    Later(Box<Result<NextPage>>),
    None,
}

impl Pages {
    async fn turn<T: DeserializeOwned>(&mut self) -> Result<Option<Vec<T>>> {
        let is_first = matches!(self.next, Next::First);
        let (of, url, reply) = match std::mem::replace(&mut self.next, Next::None) {
            Next::None => return Ok(None),
            Next::First => self.first().await?,
            Next::Later(next) => self.later((*next)?).await?,
        };
        let url = reply.redirect_url().unwrap_or(&url);
        let page = of.with_urls(reply.secrets(), |urls| {
            of.tracker.read_page(url, &reply, self.pointer.as_deref(), urls)
        });
        let page = page.map_err(|error| error.showing(&reply).without(&of.secrets()))?;
        let next = page.next.or_else(|| is_first.then(|| self.beside_the_result(&of, url))?);
        self.next = next.map_or(Next::None, |next| Next::Later(Box::new(next)));
        Ok(Some(page.list.json::<Option<_>>()?.unwrap_or_default()))
    }

    async fn first(&mut self) -> Result<(Arc<HttpOperation>, Url, Response)> {
        self.pointer.as_deref().map_or(Ok(()), check_pointer)?;
        let reply = self.poller.poll_until_done().await?;
        let of = self.poller.operation();
        let url = match of.next_fetch() {
            Some(ask) => of.url_of_fetch(ask)?,
            None => of
                .polling_url
                .as_ref()
                .or(of.tracker.start_url())
                .unwrap_or(of.client.endpoint())
                .clone(),
        };
        self.is_new(&url, None);
        Ok((of, url, reply))
    }

    async fn later(&mut self, next: NextPage) -> Result<(Arc<HttpOperation>, Url, Response)> {
        let NextPage { ask, url, cursor, tracker } = next;
        if !self.is_new(&url, cursor.as_deref()) {
            let (what, shown) = (
                if cursor.is_some() { "cursor of" } else { "link to" },
                redact::url(url.as_str(), &[]),
            );
            let error = Error::protocol(format_args!("the {what} the next page repeats: {shown}"));
            return Err(error.without(&self.poller.operation().secrets()));
        }
        let of = Arc::new(HttpOperation { tracker, ..self.poller.operation().at(Stage::Polling) });
        let fetch = Poller::new(Page { of: Arc::clone(&of), ask, url: url.clone() });
        let fetch = fetch.with_options(self.poller.options()).into_future();
        let reply = self.poller.unless_stopped(fetch).await?;
        Ok((of, url, reply.map_err(|error| error.context("the next page could not be read"))?))
    }

    /// A report may have the way to the next page beside the result that is inside it.
    fn beside_the_result(&self, of: &HttpOperation, url: &Url) -> Option<Result<NextPage>> {
        let report = self.poller.last_progress().filter(|_| of.next_fetch().is_none())?.metadata();
        of.with_urls(report.secrets(), |urls| of.tracker.linked_page(url, &Body::of(report), urls))
    }

    fn is_new(&mut self, url: &Url, cursor: Option<&str>) -> bool {
        self.seen.insert(self.seen.hasher().hash_one((url, cursor)))
    }
}

/// Fetching a page is an operation, so that a poller outlasts its faults.
struct Page {
    of: Arc<HttpOperation>,
    ask: Ask,
    url: Url,
}

impl Operation for Page {
    const KIND: &'static str = "page";
    type Output = Response;
    type Metadata = ();

    async fn update(&self) -> Result<Update<Self>> {
        Ok(Update::succeeded(self.of.fetch_page(self.ask, self.url.clone()).await?, ()))
    }
}

impl<T> Items<T> {
    /// The next item, with no stream trait to import.
    ///
    /// # Errors
    /// The operation did not succeed, or a page could not be fetched or read.
    ///
    /// # Cancel safety
    /// Dropping the future loses no item. A request in flight stays in the stream.
    pub async fn try_next(&mut self) -> Result<Option<T>> {
        self.0.next().await.transpose()
    }
}

impl<T> Stream for Items<T> {
    type Item = Result<T>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.0.as_mut().poll_next(cx)
    }
}

impl<T> fmt::Debug for Items<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Items").finish_non_exhaustive()
    }
}
