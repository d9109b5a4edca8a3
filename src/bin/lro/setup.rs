//! The client and the request that a command line asks for.

use std::time::Duration;

use lro::{
    Client, ClientBuilder, PollOptions, Protocol, Response, Result, Schedule, Seal, Status,
    auth::{AccessToken, Bearer},
    pipeline::{Next, Pipeline, Place, Purpose, Retry},
    protocol::Cancel,
    reqwest::{Method, Request, RequestBuilder, Url, header::HeaderValue},
};

use super::{
    args::{Args, CancelVia, Credentials, Follow, Start},
    input::{self, mistake},
    job::{Job, Source},
    pairs::{self, Pair, pairs},
    protocols,
    report::Reporter,
    start::StartPolicy,
};

pub fn client(args: &Args, job: &Job, reporter: &Reporter, starts: &StartPolicy) -> Result<Client> {
    let reporter = reporter.clone();
    let show = move |fault: &_, retry_in| reporter.fault(fault, retry_in);
    let (mut options, mut retry) =
        (PollOptions::new().on_fault(show.clone()), Retry::new().on_fault(show));
    if let Some(interval) = args.requests.interval {
        options = options.schedule(Schedule::fixed(interval)).min_interval(interval);
    }
    if let Some(delay) = args.requests.retry_delay {
        (options, retry) = (options.retry_delay(delay), retry.delay(delay));
    }
    let pipeline = Pipeline::default().with("label-json", Place::new(), label_json).with(
        "start",
        Place::new().after("retry").before("log"),
        starts.clone(),
    );
    let builder = Client::builder(endpoint(args, job)?)
        .poll_options(options)
        .retry(retry)
        .rebase(args.requests.rebase)
        .trust_tokens(true)
        .log_header("idempotency-key")
        .pipeline(pipeline);
    let mut client = with_credentials(builder, &args.credentials)?.build()?;
    if !matches!(job.source, Source::Start(_)) {
        for (name, value) in pairs::headers(&args.headers)? {
            client = client.with_header(&name, &value)?;
        }
    }
    for (name, value) in pairs::variables(job.variables)? {
        client = client.with_variable(&name, value);
    }
    Ok(match job.source {
        Source::Start(start) => client.with_protocol(start_protocol(start)?),
        Source::Attach(_, follow) => client.with_protocol(protocol(follow)?),
        Source::Token(_) => client,
    })
}

/// The start without its body.
pub fn start_head(client: &Client, start: &Start, headers: &[Pair]) -> RequestBuilder {
    let request = client.request(start.method.clone(), &start.url);
    headers.iter().fold(request, |request, (name, value)| request.header(name, value))
}

pub fn start_request(client: &Client, start: &Start, args: &Args) -> Result<RequestBuilder> {
    let headers = pairs::headers(&args.headers)?;
    let request = start_head(client, start, &headers);
    let Some(data) = &start.data else { return Ok(request) };
    let is_json = !headers.iter().any(|(name, _)| name.eq_ignore_ascii_case("content-type"));
    Ok(request.body(input::body(data, is_json)?))
}

/// This is a policy so that a type from `-H` or from a description comes first.
async fn label_json(mut request: Request, next: Next) -> Result<Response> {
    if request.body().is_some() && next.purpose() == Purpose::Start {
        request
            .headers_mut()
            .entry("content-type")
            .or_insert(HeaderValue::from_static("application/json"));
    }
    next.run(request).await
}

pub fn endpoint(args: &Args, job: &Job) -> Result<String> {
    let url = match (&args.endpoint, &job.source) {
        (Some(endpoint), _) => return Ok(endpoint.clone()),
        (None, Source::Start(start)) => &start.url,
        (None, Source::Attach(Some(url), _)) => url,
        (None, Source::Attach(None, _)) => return Err(mistake("a URL or --endpoint is needed")),
        (None, Source::Token(_)) => return Err(mistake("--endpoint is needed to use a token")),
    };
    match Url::parse(url) {
        Ok(url) if url.origin().is_tuple() => Ok(url.origin().ascii_serialization()),
        _ => Err(mistake("URL must begin with http(s)://, unless --endpoint is given")),
    }
}

fn with_credentials(mut builder: ClientBuilder, args: &Credentials) -> Result<ClientBuilder> {
    for (name, key) in pairs(&args.key_header, ':', "--key-header")? {
        builder = builder.api_key_header(&name, &key);
    }
    for (name, key) in pairs(&args.key_query, '=', "--key-query")? {
        builder = builder.api_key_query(&name, &key);
    }
    if let Some(token) = &args.bearer {
        builder = builder.bearer(Bearer::new(AccessToken::new(token.trim(), Duration::MAX), [""]));
    }
    for origin in &args.trust {
        builder = builder.trust(origin);
    }
    let mut keys =
        args.seal_key.iter().flat_map(|keys| keys.trim().split(['\n', ','])).map(seal_key);
    if let Some(first) = keys.next() {
        let mut seal = Seal::new(first?);
        for key in keys {
            seal = seal.also_open_with(key?);
        }
        builder = builder.seal(seal);
    }
    Ok(builder)
}

fn seal_key(hex: &str) -> Result<[u8; 32]> {
    let digits: Option<Vec<_>> = hex.trim().chars().map(|digit| digit.to_digit(16)).collect();
    let digits = digits.filter(|digits| digits.len() == 64).ok_or_else(|| {
        mistake("--seal-key needs a key of 64 hex digits, such as `openssl rand -hex 32` gives")
    })?;
    Ok(std::array::from_fn(|index| (digits[2 * index] * 16 + digits[2 * index + 1]) as u8))
}

fn protocol(follow: &Follow) -> Result<Protocol> {
    let mut protocol = protocols::by_name_or_file(follow.protocol.as_deref().unwrap_or("azure"))?;
    match follow.cancel_via {
        Some(CancelVia::Post) => {
            protocol = protocol.cancel(Cancel::new(Method::POST).suffix(":cancel"))
        }
        Some(CancelVia::Delete) => protocol = protocol.cancel(Cancel::new(Method::DELETE)),
        None => {}
    }
    if let Some(via) = follow.final_state_via {
        protocol = protocol.final_state_via(via);
    }
    if follow.without_start_check {
        protocol = protocol.without_start_check();
    }
    Ok(protocol)
}

fn start_protocol(start: &Start) -> Result<Protocol> {
    let mut protocol = protocol(&start.follow)?;
    if let Some(template) = &start.poll_url {
        protocol = protocol.poll_url(template);
    }
    if let Some(pointer) = &start.status_at {
        protocol = protocol.status_at(pointer);
    }
    if let Some(pointer) = &start.result_at {
        protocol = protocol.result_at(pointer);
    }
    for (words, status) in [(&start.succeeded, Status::Succeeded), (&start.failed, Status::Failed)]
    {
        for word in words {
            protocol = protocol.word(word, status);
        }
    }
    Ok(protocol)
}
