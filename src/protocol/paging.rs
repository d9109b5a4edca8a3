//! Reads one page of a result: its list, and the way to the next.

use std::borrow::Cow;

use url::Url;

use super::{Ask, OwnPage, Tracker, UrlContext};
use crate::{
    Error, ErrorKind, Response, Result,
    reply::{Body, json::Json, link::resolve},
};

const USUAL_LIST: &str = "/value";

const LINKS: [&str; 4] = ["nextLink", "@odata.nextLink", "odata.nextLink", "@nextLink"];

/// These show that there is more, but not how to ask for it.
const CURSORS: [&str; 3] = ["nextPageToken", "next_page_token", "NextToken"];

pub(crate) struct Page {
    pub(crate) list: Response,
    /// A bad link is an error only after the items of the page that has it.
    pub(crate) next: Option<Result<NextPage>>,
}

#[derive(Clone)]
pub(crate) struct NextPage {
    pub(crate) ask: Ask,
    pub(crate) url: Url,
    pub(crate) cursor: Option<String>,
    pub(crate) tracker: Tracker,
}

impl Tracker {
    /// The caller's `pointer` is tried before the protocol's own.
    pub(crate) fn read_page(
        &self,
        url: &Url,
        reply: &Response,
        pointer: Option<&str>,
        urls: UrlContext<'_>,
    ) -> Result<Page> {
        let body = Body::whole(reply);
        // A page that lacks its list may be empty, but one that is not JSON may have lost it.
        if !body.json().is_document() && reply.status() != 204 {
            return Err(no_list(pointer));
        }
        let OwnPage { list: own, may_lack_list, next } = self.strategy.read_page(&body)?;
        let at = |pointer| Some(reply.narrowed_to(body.json().at_even_if_null(pointer)?.raw()));
        let list = match pointer {
            Some(pointer) => at(pointer).or(own),
            None => own.or_else(|| at(USUAL_LIST)),
        };
        let list = list.or_else(|| may_lack_list.then(|| reply.narrowed_to("")));
        let next = match next {
            Some((cursor, strategy)) => {
                let (ask, tracker) = (Ask::NextPage, self.clone().succeeded_by(Some(strategy)));
                let url = tracker.strategy.url(ask, urls);
                url.map(|url| Ok(NextPage { ask, url: url?, cursor: Some(cursor), tracker }))
            }
            None => self.linked_page(url, &body, urls),
        };
        Ok(Page { list: list.ok_or_else(|| no_list(pointer))?, next })
    }

    /// The next page by what any reply may have, without a description.
    pub(crate) fn linked_page(
        &self,
        url: &Url,
        body: &Body<'_>,
        urls: UrlContext<'_>,
    ) -> Option<Result<NextPage>> {
        let Some(link) = link_in(body) else {
            let name = sign_of_more(body.json())?;
            return Some(Err(Error::protocol(format_args!(
                "a page's `{name}` shows that there is more, but nothing says how to ask for it; \
                 say that in the `pages` of a description"
            ))));
        };
        let page =
            |url| NextPage { ask: Ask::LinkedPage, url, cursor: None, tracker: self.clone() };
        Some(resolve(url, &link).map(urls.admit).map(page))
    }
}

pub(super) fn link_in<'a>(page: &'a Body<'_>) -> Option<Cow<'a, str>> {
    let in_body = page.json().pick(LINKS).into_iter().flatten().find_map(Json::string);
    in_body.or_else(|| page.reply.next_link().map(Cow::Owned))
}

fn sign_of_more(page: Json<'_>) -> Option<&'static str> {
    let mut cursors = CURSORS.into_iter().zip(page.pick(CURSORS));
    let cursor =
        cursors.find(|(_, value)| value.is_some_and(|it| !it.is_empty() && it.raw() != "false"));
    let has_more = || page.get("has_more").filter(|it| it.raw() == "true").map(|_| "has_more");
    cursor.map(|(name, _)| name).or_else(has_more)
}

fn no_list(pointer: Option<&str>) -> Error {
    let pointer = pointer.unwrap_or(USUAL_LIST);
    Error::new(ErrorKind::Decode, format_args!("a page has no list at `{pointer}`"))
}
