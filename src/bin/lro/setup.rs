//! The client and the request that a command line asks for.

use std::time::Duration;

use lro::{
    Client, ClientBuilder, PollOptions, Protocol, Response, Result, Schedule, Seal, Status,
    auth::{AccessToken, Bearer},
    pipeline::{Next, Pipeline, Place, Purpose, Retry},
    protocol::Cancel,
    reqwest::{Method, Request, RequestBuilder, Url, header::HeaderValue},
    serde_json::Value,
};

use super::{
    args::{Args, CancelVia, Follow, Job, Start},
    input::{self, mistake},
    protocols,
};

pub fn client(args: &Args, job: &Job) -> Result<Client> {
    let (mut options, mut retry) = (PollOptions::new(), Retry::new());
    if let Some(interval) = args.interval {
        options = options.schedule(Schedule::fixed(interval)).min_interval(interval);
    }
    if let Some(delay) = args.retry_delay {
        (options, retry) = (options.retry_delay(delay), retry.delay(delay));
    }
    let builder = Client::builder(endpoint(args, job)?)
        .poll_options(options)
        .retry(retry)
        .rebase(args.rebase)
        .trust_tokens(true)
        .pipeline(Pipeline::default().with("label-json", Place::new(), label_json));
    let mut client = with_credentials(builder, args)?.build()?;
    if !matches!(job, Job::Start(_)) {
        for (name, value) in pairs(&args.headers, ':', "-H")? {
            client = client.with_header(name, value)?;
        }
    }
    match job {
        Job::Start(start) => {
            with_variables(client.with_protocol(start_protocol(start)?), &start.follow.variables)
        }
        Job::Wait(wait) => {
            with_variables(client.with_protocol(protocol(&wait.follow)?), &wait.follow.variables)
        }
        Job::Resume(saved) | Job::Status(saved) | Job::Cancel(saved) => {
            with_variables(client, &saved.variables)
        }
    }
}

pub fn start_request(client: &Client, start: &Start, headers: &[String]) -> Result<RequestBuilder> {
    let (mut request, mut is_json) = (client.request(start.method.clone(), &start.url), true);
    for (name, value) in pairs(headers, ':', "-H")? {
        is_json &= !name.eq_ignore_ascii_case("content-type");
        request = request.header(name, value);
    }
    Ok(match &start.data {
        Some(data) => request.body(input::body(data, is_json)?),
        None => request,
    })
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

fn endpoint(args: &Args, job: &Job) -> Result<String> {
    let url = match (&args.endpoint, job) {
        (Some(endpoint), _) => return Ok(endpoint.clone()),
        (None, Job::Start(start)) => &start.url,
        (None, Job::Wait(wait)) => {
            wait.url.as_ref().ok_or_else(|| mistake("`wait` needs a URL, or --endpoint"))?
        }
        (None, _) => return Err(mistake("--endpoint is needed to use a token")),
    };
    match Url::parse(url) {
        Ok(url) if url.origin().is_tuple() => Ok(url.origin().ascii_serialization()),
        _ => Err(mistake("URL must begin with http(s)://, unless --endpoint is given")),
    }
}

fn with_credentials(mut builder: ClientBuilder, args: &Args) -> Result<ClientBuilder> {
    for (name, key) in pairs(&args.key_header, ':', "--key-header")? {
        builder = builder.api_key_header(name, key);
    }
    for (name, key) in pairs(&args.key_query, '=', "--key-query")? {
        builder = builder.api_key_query(name, key);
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
    let mut protocol = protocols::by_name_or_file(&follow.protocol)?;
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

fn with_variables(mut client: Client, given: &[String]) -> Result<Client> {
    // A value on the command line may have line breaks of its own, as JSON does.
    let is_from_environment = std::env::var("LRO_VAR").is_ok_and(|all| given == [all]);
    let given = given.iter();
    let variables: Vec<_> = if is_from_environment {
        given.flat_map(|all| all.lines()).collect()
    } else {
        given.map(String::as_str).collect()
    };
    for variable in variables {
        let (name, text) = variable
            .split_once('=')
            .ok_or_else(|| mistake("--var needs NAME=TEXT or NAME:=JSON"))?;
        client = match name.strip_suffix(':') {
            Some(name) => {
                let not_json =
                    |cause| mistake(format!("--var {name}:= needs JSON")).with_source(cause);
                client.with_variable(name, text.parse::<Value>().map_err(not_json)?)
            }
            None => client.with_variable(name, text),
        };
    }
    Ok(client)
}

/// This is not left to clap, whose message would show the secret.
fn pairs<'a>(values: &'a [String], separator: char, flag: &str) -> Result<Vec<(&'a str, &'a str)>> {
    let pair = |line: &'a str| {
        let parts = line.split_once(separator).map(|(name, value)| (name.trim(), value.trim()));
        parts.ok_or_else(|| mistake(format!("{flag} needs NAME{separator}VALUE")))
    };
    values.iter().flat_map(|value| value.trim().split('\n')).map(pair).collect()
}
