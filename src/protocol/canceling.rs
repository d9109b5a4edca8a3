//! Chooses the request that cancels an operation.

use url::Url;

use super::{
    Ask, Cancel, CancelBy, Outgoing, Protocol, Tracker, UrlContext, cancel::CancelRequest,
};
use crate::{Error, ErrorKind, Result};

impl Tracker {
    /// Whether the acceptance of a cancel is the ending.
    pub(crate) fn cancel_ends(&self, protocol: &Protocol) -> bool {
        self.chosen_cancel(protocol).is_ok_and(|chosen| match chosen {
            CancelBy::Request(cancel) => cancel.0.ends,
            CancelBy::Own { ends } => ends,
        })
    }

    /// Whether the reply to a cancel can be the ending, by its acceptance or by what it says.
    pub(crate) fn cancel_may_end(&self, protocol: &Protocol) -> bool {
        self.cancel_ends(protocol) || self.strategy.may_end_at(Ask::Cancel)
    }

    pub(crate) fn cancel_request(
        &self,
        protocol: &Protocol,
        polling: &Url,
        urls: UrlContext<'_>,
    ) -> Result<Outgoing> {
        let CancelBy::Request(Cancel(cancel)) =
            self.chosen_cancel(protocol).map_err(cannot_cancel)?
        else {
            let url = self.strategy.url(Ask::Cancel, urls).unwrap_or_else(|| Ok(polling.clone()));
            let request = url.and_then(|url| self.strategy.request(Ask::Cancel, url));
            return request.map_err(|error| error.context("could not cancel"));
        };
        if cancel.could_harm_a_resource() && self.may_be_resource(polling) {
            return Err(cannot_cancel("its polling URL is the resource itself"));
        }
        let (method, headers) = cancel.method_and_headers()?;
        let mut outgoing = Outgoing::new(method, (urls.admit)(cancel.target(polling)?));
        *outgoing.request.headers_mut() = headers;
        *outgoing.request.body_mut() = cancel.body.map(Into::into);
        Ok(outgoing)
    }

    fn chosen_cancel(&self, protocol: &Protocol) -> Result<CancelBy, &'static str> {
        let settings = protocol.settings();
        let by = |request: &CancelRequest| Some(CancelBy::Request(Cancel(request.clone())));
        let chosen = match (&self.cancel, &settings.cancel) {
            _ if settings.no_cancel => None,
            (_, Some(set)) if set.url.is_none() => by(set),
            (Some(named), _) => by(named),
            (None, Some(_)) => {
                return Err("its URL needs a value from the start's reply, and there is none");
            }
            (None, None) => self.strategy.cancel(),
        };
        chosen.ok_or("its protocol has no request that cancels")
    }
}

fn cannot_cancel(why: &str) -> Error {
    Error::new(ErrorKind::Unsupported, format_args!("the operation cannot be canceled: {why}"))
}
