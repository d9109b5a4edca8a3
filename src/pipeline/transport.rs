//! Whatever carries a request, and its errors made safe to show.

use std::{error::Error as StdError, future::poll_fn, io, sync::Mutex};

use futures_util::{
    TryFutureExt,
    future::{BoxFuture, Either},
};
use reqwest::{Request, Url};
use tower_service::Service;

use super::{Connections, inflate::NotGzip};
use crate::{
    Error, ErrorKind,
    error::{BoxError, causes},
    redact::REDACTED,
    reply::Target,
    sync::lock,
};

type Reply = Result<reqwest::Response, BoxError>;
type ReadyService = Box<dyn FnOnce(Request) -> BoxFuture<'static, Reply> + Send>;

pub(crate) enum Transport {
    Reqwest(Box<Connections>),
    Tower(Box<dyn Fn() -> BoxFuture<'static, Result<ReadyService, BoxError>> + Send + Sync>),
}

/// A transport that can take a request at once.
pub(super) enum Ready<'a> {
    Reqwest(&'a reqwest::Client),
    Tower(ReadyService),
}

impl Transport {
    pub(crate) fn tower<S>(service: S) -> Self
    where
        S: Service<Request, Response = reqwest::Response> + Clone + Send + 'static,
        S::Error: Into<BoxError>,
        S::Future: Send,
    {
        // The mutex spares the service from being `Sync`.
        let service = Mutex::new(service);
        Self::Tower(Box::new(move || {
            let mut service = lock(&service).clone();
            Box::pin(async move {
                poll_fn(|cx| service.poll_ready(cx).map_err(Into::into)).await?;
                let ready: ReadyService =
                    Box::new(move |request| Box::pin(service.call(request).map_err(Into::into)));
                Ok(ready)
            })
        }))
    }

    pub(super) fn would_proxy_loopback(&self, url: &Url) -> bool {
        let Self::Reqwest(connections) = self else { return false };
        connections.direct.as_ref().is_some_and(|direct| direct.is_needed_for(url))
    }

    /// A tower service that leaves a stream compressed was set up that way on purpose.
    pub(super) fn wants_inflating(&self, is_raw_stream: bool) -> bool {
        match self {
            Self::Reqwest(connections) => connections.inflates,
            Self::Tower(_) => !is_raw_stream,
        }
    }

    /// `direct` asks to pass by the environment's proxy.
    pub(super) async fn ready(&self, direct: bool) -> Result<Ready<'_>, BoxError> {
        match self {
            Self::Reqwest(connections) => Ok(Ready::Reqwest(match &connections.direct {
                Some(other) if direct => &other.client,
                _ => &connections.usual,
            })),
            Self::Tower(ready) => ready().await.map(Ready::Tower),
        }
    }
}

impl Ready<'_> {
    pub(super) fn call(self, request: Request) -> impl Future<Output = Reply> + Send + use<> {
        match self {
            Self::Reqwest(client) => Either::Left(client.execute(request).map_err(Into::into)),
            Self::Tower(call) => Either::Right(call(request)),
        }
    }
}

/// Whether the request certainly did not reach the service.
pub(super) fn never_left(error: &BoxError) -> bool {
    causes(&**error).any(|cause| {
        cause.downcast_ref::<reqwest::Error>().is_some_and(|it| it.is_connect() || it.is_builder())
            // reqwest-middleware hides reqwest's error, and shows only what is under it.
            || cause.downcast_ref::<hyper_util::client::legacy::Error>().is_some_and(|it| it.is_connect())
            || cause
                .downcast_ref::<io::Error>()
                .is_some_and(|it| it.kind() == io::ErrorKind::ConnectionRefused)
            || is_unprocessed_stream(cause)
    })
}

/// RFC 9113 promises that a stream was not processed if the server refused it, or if it lies past
/// the last id of a GOAWAY. h2 gives the GOAWAY as the error of only those streams.
#[cfg(feature = "http2")]
fn is_unprocessed_stream(cause: &(dyn StdError + 'static)) -> bool {
    cause.downcast_ref::<h2::Error>().is_some_and(|error| {
        error.is_remote()
            && (error.is_go_away() || error.reason() == Some(h2::Reason::REFUSED_STREAM))
    })
}

#[cfg(not(feature = "http2"))]
fn is_unprocessed_stream(_: &(dyn StdError + 'static)) -> bool {
    false
}

/// A transport's error as ours. reqwest's hold the URL, and so may anything that wraps one.
pub(super) fn no_reply(target: &Target, error: BoxError) -> Error {
    let lasting = causes(&*error).find_map(lasting_fault);
    let message = match lasting {
        Some((_, fault)) => format!("the reply to {target} {fault}"),
        None => format!("{target} got no complete reply"),
    };
    let error = match error.downcast::<reqwest::Error>() {
        Ok(error) if error.is_builder() => {
            return Error::invalid_input(message).with_source(error.without_url());
        }
        Ok(error) => Box::new(error.without_url()),
        Err(other) => match other.downcast::<Error>() {
            Ok(ours) => return *ours,
            Err(other) => other,
        },
    };
    let source = match target.url.query().filter(|query| shows(&*error, query)) {
        Some(query) => {
            let lines: Vec<_> = causes(&*error).map(ToString::to_string).collect();
            lines.join(": ").replace(query, REDACTED).into()
        }
        None => error,
    };
    match lasting {
        Some((kind, _)) => Error::new(kind, message).with_source(source),
        None => Error::new(ErrorKind::Transport, message).with_source(source).transient(),
    }
}

/// A fault in the reply itself, which another try would meet again.
fn lasting_fault(cause: &(dyn StdError + 'static)) -> Option<(ErrorKind, &'static str)> {
    if cause.downcast_ref::<hyper::Error>().is_some_and(is_too_large) {
        return Some((ErrorKind::Limit, "has too many headers, or headers that are too large"));
    }
    // reqwest passes on a connection's faults as hyper's errors, and its own decoder's as they are.
    let is_from_decoder = cause
        .downcast_ref::<reqwest::Error>()
        .is_some_and(reqwest::Error::is_decode)
        && cause.source().and_then(|it| it.downcast_ref::<io::Error>()).is_some_and(is_bad_data);
    (is_from_decoder || cause.is::<NotGzip>()).then_some((ErrorKind::Decode, "cannot be inflated"))
}

/// hyper has a method for this only when it is built as a server.
fn is_too_large(error: &hyper::Error) -> bool {
    error.is_parse() && error.to_string().contains("too large")
}

fn is_bad_data(error: &io::Error) -> bool {
    use io::ErrorKind::{InvalidData, InvalidInput, Other};
    matches!(error.kind(), InvalidData | InvalidInput | Other)
}

fn shows(error: &(dyn StdError + 'static), text: &str) -> bool {
    !text.is_empty() && causes(error).any(|cause| format!("{cause} {cause:?}").contains(text))
}
