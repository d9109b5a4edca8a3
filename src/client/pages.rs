//! A result that comes in pages.

use std::{
    collections::HashSet,
    fmt,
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

use super::{HttpOperation, HttpPoller};
use crate::{
    Error, ErrorKind, Operation, Poller, Response, Result, Update,
    protocol::{Ask, check_pointer},
    redact,
    reply::{Body, json::Json, link},
};

const LINKS: [&str; 4] = ["nextLink", "@odata.nextLink", "odata.nextLink", "@nextLink"];

/// The items of a paged result, as a [`Stream`]. [`Poller::items`] makes one.
///
/// It ends after the last item, or after an error.
#[must_use = "a stream does nothing until it is polled"]
pub struct Items<T>(BoxStream<'static, Result<T>>);

impl HttpPoller<Response> {
    /// Waits for the result, and then gives the items of all its pages, one by one.
    ///
    /// `pointer` says where a page has its list, such as `/value`. The next page is at the page's
    /// `nextLink` or `@odata.nextLink`. It is fetched when you ask for its first item, under the
    /// same rules for retries and credentials as a poll. A link that repeats is an error. The
    /// poller's [timeout](Poller::with_timeout) covers only the wait for the first page.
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
        let first = Next::First(self);
        let pages =
            Pages { pointer: pointer.to_owned(), seen: HashSet::new(), next: Some(Ok(first)) };
        let lists = stream::try_unfold(pages, async |mut pages| {
            let items: Option<Vec<T>> = pages.turn().await?;
            Ok::<_, Error>(items.map(|items| (stream::iter(items.into_iter().map(Ok)), pages)))
        });
        Items(lists.try_flatten().fuse().boxed())
    }
}

struct Pages {
    pointer: String,
    seen: HashSet<Url>,
    /// A bad link is an error only after the items of the page that has it.
    next: Option<Result<Next>>,
}

enum Next {
    First(HttpPoller<Response>),
    Later(Box<Page>),
}

impl Pages {
    async fn turn<T: DeserializeOwned>(&mut self) -> Result<Option<Vec<T>>> {
        let (page, reply) = match self.next.take().transpose()? {
            None => return Ok(None),
            Some(Next::First(mut poller)) => {
                check_pointer(&self.pointer)?;
                let reply =
                    poller.poll_until_done().await.map_err(|error| poller.add_token(error))?;
                let of = poller.operation();
                let url = poller.result_url().or(poller.polling_url());
                (Page { url: url.unwrap_or_else(|| of.client.endpoint().clone()), of }, reply)
            }
            Some(Next::Later(page)) => {
                let options = page.of.client.0.shared.options.clone();
                let fetched = Poller::new(Page::clone(&page)).with_options(options).await;
                (*page, fetched.map_err(|error| error.context("the next page could not be read"))?)
            }
        };
        let (body, secrets) = (Body::whole(&reply), page.of.secrets());
        let link = body.pick(LINKS)?.into_iter().flatten().find_map(Json::string);
        self.seen.insert(page.url.clone());
        self.next = link.map(|link| self.follow(page, &link, &reply));
        let list = body.json().at_even_if_null(&self.pointer).ok_or_else(|| {
            let message = format!("a page has no list at `{}`", self.pointer);
            Error::new(ErrorKind::Decode, message).showing(&reply).without(&secrets)
        })?;
        Ok(Some(reply.narrowed_to(list.raw()).json::<Option<_>>()?.unwrap_or_default()))
    }

    fn follow(&self, page: Page, link: &str, reply: &Response) -> Result<Next> {
        let url = link::resolve(reply.redirect_url().unwrap_or(&page.url), link)?;
        let url = page.of.admit(url, reply.secrets());
        if self.seen.contains(&url) {
            let shown = redact::url(url.as_str(), &[]);
            let error = Error::protocol(format_args!("the link to the next page repeats: {shown}"));
            return Err(error.with_response(reply));
        }
        Ok(Next::Later(Box::new(Page { url, of: page.of })))
    }
}

/// Fetching a page is an operation, so that a poller outlasts its faults.
#[derive(Clone)]
struct Page {
    of: Arc<HttpOperation>,
    url: Url,
}

impl Operation for Page {
    const KIND: &'static str = "page";
    type Output = Response;
    type Metadata = ();

    async fn update(&self) -> Result<Update<Self>> {
        Ok(Update::succeeded(self.of.fetch(Ask::Page, self.url.clone()).await?, ()))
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
