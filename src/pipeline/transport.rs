//! Whatever carries a request, and its errors made safe to show.

use std::{error::Error as StdError, future::poll_fn, io, sync::Mutex};

use futures_util::{
    TryFutureExt,
    future::{BoxFuture, Either},
};
use reqwest::Request;
use tower_service::Service;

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
    Reqwest(reqwest::Client),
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

    pub(super) async fn ready(&self) -> Result<Ready<'_>, BoxError> {
        match self {
            Self::Reqwest(client) => Ok(Ready::Reqwest(client)),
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
            || cause
                .downcast_ref::<io::Error>()
                .is_some_and(|it| it.kind() == io::ErrorKind::ConnectionRefused)
    })
}

/// A transport's error as ours. reqwest's hold the URL, and so may anything that wraps one.
pub(super) fn no_reply(target: &Target, error: BoxError) -> Error {
    let message = format!("{target} got no complete reply");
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
    Error::new(ErrorKind::Transport, message).with_source(source).transient()
}

fn shows(error: &(dyn StdError + 'static), text: &str) -> bool {
    !text.is_empty() && causes(error).any(|cause| format!("{cause} {cause:?}").contains(text))
}
