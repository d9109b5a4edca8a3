//! The same job done three ways: start an operation, then poll it to its end in a task.

use std::time::Duration;

use azure_core::http::{
    ClientOptions, JsonFormat, Method, Pipeline, Request, Response, Url,
    headers::{HeaderName, RETRY_AFTER},
    poller::{
        Poller, PollerContinuation, PollerOptions, PollerResult, PollerState, PollerStatus,
        StatusMonitor,
    },
};
use lro::{Description, PollOptions, Protocol, Schedule, reqwest};
use serde::Deserialize;
use tokio::task::JoinHandle;

use crate::{Result, server::Server};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Contender {
    /// A loop on reqwest, with no retries, limits or tokens.
    Bare,
    AzureCore,
    /// `poller.await`, with the default pipeline.
    Lro,
    /// `poller.poll_until_done()`, which keeps the first and the last reply within reach.
    LroBorrowed,
    /// The same, where the start has a hint, so that no poll has been made yet.
    LroUnpolled,
    /// `poller.await`, with the same service described as data.
    LroDescribed,
    /// The same, where each poller was resumed from a token by a client without the description.
    LroResumed,
}

impl Contender {
    pub fn name(self) -> &'static str {
        match self {
            Self::Bare => "bare",
            Self::AzureCore => "azure-core",
            Self::Lro => "lro",
            Self::LroBorrowed => "lro-borrowed",
            Self::LroUnpolled => "lro-unpolled",
            Self::LroDescribed => "lro-described",
            Self::LroResumed => "lro-resumed",
        }
    }
}

pub struct Starter {
    contender: Contender,
    url: String,
    wait: Duration,
    http: reqwest::Client,
    azure: Pipeline,
    lro: lro::Client,
    described: lro::Client,
}

/// A task that polls one operation.
pub enum Task {
    Lro(JoinHandle<lro::Result<u64>>),
    Other(JoinHandle<Result>),
}

impl Task {
    pub async fn join(self) -> Result {
        match self {
            Self::Lro(task) => Ok(task.await?.map(drop)?),
            Self::Other(task) => task.await?,
        }
    }
}

impl Starter {
    /// `wait` is the time between polls when the server gives no hint.
    pub fn new(contender: Contender, server: &Server, wait: Duration) -> Result<Self> {
        let origin = &server.origin;
        let options = PollOptions::new().schedule(Schedule::fixed(wait)).min_interval(wait);
        let lro = lro::Client::builder(origin)
            .http(server.http_builder())
            .poll_options(options)
            .build()?;
        Ok(Self {
            contender,
            url: format!("{origin}/jobs"),
            wait,
            http: server.http_builder().build()?,
            azure: Pipeline::new(None, None, ClientOptions::default(), vec![], vec![], None),
            described: lro.with_protocol(Protocol::described(description()?)),
            lro,
        })
    }

    pub async fn start(&self) -> Result<Task> {
        let begin = || self.lro.begin::<u64>(self.lro.post(&self.url));
        let describe = || self.described.begin::<u64>(self.lro.post(&self.url));
        Ok(match self.contender {
            Contender::Bare => {
                let reply = self.http.post(&self.url).send().await?;
                let url = reply.headers()["operation-location"].to_str()?.parse()?;
                Task::Other(tokio::spawn(bare_loop(self.http.clone(), url, self.wait)))
            }
            Contender::AzureCore => {
                let wait =
                    azure_poller(self.azure.clone(), self.url.parse()?, self.wait).into_future();
                Task::Other(tokio::spawn(async { Ok(wait.await.map(drop)?) }))
            }
            Contender::Lro => Task::Lro(tokio::spawn(begin().await?.into_future())),
            Contender::LroDescribed => Task::Lro(tokio::spawn(describe().await?.into_future())),
            Contender::LroResumed => {
                let poller = self.lro.resume(&describe().await?.token()?)?;
                Task::Lro(tokio::spawn(poller.into_future()))
            }
            Contender::LroBorrowed | Contender::LroUnpolled => {
                let mut poller = begin().await?;
                Task::Lro(tokio::spawn(async move { poller.poll_until_done().await }))
            }
        })
    }
}

/// Its name is 20 KB long, so that a copy for each operation would show in the memory.
fn description() -> Result<Description> {
    let rule =
        |word: &str, then: &str| serde_json::json!({ "when": { "/status": word }, "then": then });
    let description = serde_json::json!({
        "name": "x".repeat(20_000),
        "keep": { "url": "$response.header.Operation-Location" },
        "poll": "GET {+url}",
        "word": "/status",
        "percent": "/percentComplete",
        "rules": [rule("Succeeded", "succeeded"), rule("Failed", "failed"), rule("Canceled", "canceled"), rule("Running", "running")],
        "result": "/result",
    });
    Ok(description.try_into()?)
}

#[derive(Deserialize)]
struct Monitor {
    status: String,
}

async fn bare_loop(http: reqwest::Client, url: Url, wait: Duration) -> Result {
    loop {
        let poll = async {
            let reply = http.get(url.clone()).send().await?;
            let hint =
                reply.headers().get("retry-after").and_then(|it| it.to_str().ok()?.parse().ok());
            let running = reply.json::<Monitor>().await?.status == "Running";
            Result::Ok(running.then(|| hint.map_or(wait, Duration::from_secs)))
        };
        match Box::pin(poll).await? {
            Some(Duration::ZERO) => {}
            Some(wait) => tokio::time::sleep(wait).await,
            None => return Ok(()),
        }
    }
}

impl StatusMonitor for Monitor {
    type Output = Self;
    type Format = JsonFormat;

    fn status(&self) -> PollerStatus {
        if self.status == "Running" { PollerStatus::InProgress } else { PollerStatus::Succeeded }
    }
}

fn azure_poller(pipeline: Pipeline, start: Url, wait: Duration) -> Poller<Monitor> {
    let step = move |state: PollerState, options: PollerOptions<'static>| {
        let (method, url) = match state {
            PollerState::More(PollerContinuation::Links { next_link, .. }) => {
                (Method::Get, next_link)
            }
            _ => (Method::Post, start.clone()),
        };
        Box::pin(azure_step(pipeline.clone(), Request::new(url, method), options, wait)) as _
    };
    Poller::new(step, None)
}

async fn azure_step(
    pipeline: Pipeline,
    mut request: Request,
    options: PollerOptions<'static>,
    wait: Duration,
) -> azure_core::Result<PollerResult<Monitor>> {
    let reply = pipeline.send(&options.context, &mut request, None).await?;
    let next_link =
        match reply.headers().get_optional_str(&HeaderName::from_static("operation-location")) {
            Some(link) => link.parse()?,
            None if reply.body().json::<Monitor>()?.status() == PollerStatus::InProgress => {
                request.url().clone()
            }
            None => {
                let result: Response<Monitor> = reply.clone().into();
                let target = Box::new(move || Box::pin(async { Ok(result) }) as _);
                return Ok(PollerResult::Succeeded { response: reply.into(), target });
            }
        };
    let hint = reply.headers().get_optional_str(&RETRY_AFTER).and_then(|it| it.parse().ok());
    Ok(PollerResult::InProgress {
        response: reply.into(),
        retry_after: hint.map_or(wait, Duration::from_secs).try_into().unwrap_or_default(),
        continuation: PollerContinuation::Links { next_link, final_link: None },
    })
}
