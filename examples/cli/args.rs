//! The command line, and the client that it asks for.

use std::time::Duration;

use clap::{Parser, Subcommand, ValueEnum};
use lro::{
    Client, Description, Error, ErrorKind, PollOptions, Protocol, Response, Result, Schedule,
    Status, Token,
    auth::{AccessToken, Bearer},
    pipeline::{Next, Pipeline, Place, Retry},
    protocol::{Cancel, FinalStateVia},
    reqwest::{Method, Request, RequestBuilder, Url, header::HeaderValue},
};

/// Starts, resumes and cancels a long-running operation. Ctrl-C prints a token to resume with.
#[derive(Parser)]
#[command(next_help_heading = "Client options")]
pub struct Args {
    #[command(subcommand)]
    pub command: Command,
    /// The client's endpoint [default for `start`: the origin of URL]
    #[arg(long, global = true, value_name = "URL")]
    endpoint: Option<String>,
    /// A header of the start; for `resume` and `cancel`, of every request
    #[arg(short = 'H', global = true, value_name = "NAME: VALUE")]
    pub headers: Vec<String>,
    /// An API key in a header
    #[arg(long, global = true, value_name = "NAME: VALUE")]
    key_header: Vec<String>,
    /// An API key in the query
    #[arg(long, global = true, value_name = "NAME=VALUE")]
    key_query: Vec<String>,
    /// A bearer token
    #[arg(long, global = true, value_name = "TOKEN")]
    bearer: Option<String>,
    /// Another origin that may have the credentials
    #[arg(long, global = true, value_name = "ORIGIN")]
    trust: Vec<String>,
    /// Move the URLs that the service returns onto the endpoint
    #[arg(long, global = true)]
    rebase: bool,
    /// A fixed schedule, and the minimum interval
    #[arg(long, global = true, value_name = "SECS", value_parser = seconds)]
    interval: Option<Duration>,
    /// The base of every back-off
    #[arg(long, global = true, value_name = "SECS", value_parser = seconds)]
    retry_delay: Option<Duration>,
    /// The limit on the whole wait
    #[arg(long, global = true, value_name = "SECS", value_parser = seconds)]
    pub timeout: Option<Duration>,
    /// Print one JSON object a line, in place of the progress bar
    #[arg(long, global = true)]
    pub json: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Start an operation and wait for its end
    Start(Box<Start>),
    /// Wait on an operation that something else started
    Wait(Wait),
    /// Go on waiting
    Resume {
        /// The token, or @FILE
        token: String,
    },
    /// Ask to cancel, then wait for the end
    Cancel {
        /// The token, or @FILE
        token: String,
    },
}

#[derive(clap::Args)]
pub struct Start {
    #[arg(value_parser = |name: &str| name.to_uppercase().parse::<Method>())]
    /// Such as POST
    method: Method,
    /// Absolute, or a path under --endpoint
    url: String,
    /// The request's body
    #[arg(short = 'd', value_name = "JSON")]
    data: Option<String>,
    #[command(flatten)]
    pub follow: Follow,
    /// The URL to poll; {/id} is a pointer into the start's body
    #[arg(long, value_name = "TEMPLATE")]
    poll_url: Option<String>,
    /// Where the status word is
    #[arg(long, value_name = "POINTER")]
    status_at: Option<String>,
    /// Where the result is
    #[arg(long, value_name = "POINTER")]
    result_at: Option<String>,
    /// A word that means success
    #[arg(long, value_name = "WORD", allow_negative_numbers = true)]
    succeeded: Vec<String>,
    /// A word that means failure
    #[arg(long, value_name = "WORD", allow_negative_numbers = true)]
    failed: Vec<String>,
}

#[derive(clap::Args)]
pub struct Wait {
    /// The URL to poll; for a description, it is the variable `url`
    pub url: Option<String>,
    #[command(flatten)]
    pub follow: Follow,
}

/// How `start` and `wait` follow an operation.
#[derive(clap::Args)]
pub struct Follow {
    /// Print a token and leave
    #[arg(long)]
    pub detach: bool,
    /// How replies are read: azure, redirect, google, durable, fhir, or a description
    #[arg(long, value_name = "NAME|FILE", default_value = "azure")]
    protocol: String,
    /// A variable of the description: NAME=TEXT, or NAME:=JSON
    #[arg(long = "var", value_name = "NAME=VALUE")]
    variables: Vec<String>,
    /// azure-async-operation, operation-location, location or original-uri
    #[arg(long, value_name = "WHERE")]
    final_state_via: Option<FinalStateVia>,
    /// POST …:cancel, or DELETE of the polling URL
    #[arg(long, value_enum)]
    cancel_via: Option<CancelVia>,
}

#[derive(Clone, ValueEnum)]
enum CancelVia {
    Post,
    Delete,
}

impl Args {
    pub fn client(&self) -> Result<Client> {
        let (mut options, mut retry) = (PollOptions::new(), Retry::new());
        if let Some(interval) = self.interval {
            options = options.schedule(Schedule::fixed(interval)).min_interval(interval);
        }
        if let Some(delay) = self.retry_delay {
            (options, retry) = (options.retry_delay(delay), retry.delay(delay));
        }
        let mut builder = Client::builder(self.endpoint()?)
            .poll_options(options)
            .retry(retry)
            .rebase(self.rebase)
            .trust_tokens(true)
            .pipeline(Pipeline::default().with("json", Place::new(), label_json));
        for key in &self.key_header {
            let (name, key) = split(key, ':', "--key-header")?;
            builder = builder.api_key_header(name, key);
        }
        for key in &self.key_query {
            let (name, key) = split(key, '=', "--key-query")?;
            builder = builder.api_key_query(name, key);
        }
        if let Some(token) = &self.bearer {
            builder =
                builder.bearer(Bearer::new(AccessToken::new(token.trim(), Duration::MAX), [""]));
        }
        for origin in &self.trust {
            builder = builder.trust(origin);
        }
        let mut client = builder.build()?;
        if !matches!(self.command, Command::Start(_)) {
            for header in &self.headers {
                let (name, value) = split(header, ':', "-H")?;
                client = client.with_header(name, value)?;
            }
        }
        Ok(client)
    }

    /// Applies `--timeout` to a request that comes before the wait.
    pub async fn in_time<T>(
        &self,
        request: impl Future<Output = Result<T>>,
        late: &str,
    ) -> Result<T> {
        let outcome = tokio::time::timeout(self.timeout.unwrap_or(Duration::MAX), request).await;
        outcome.unwrap_or_else(|_| Err(Error::new(ErrorKind::TimedOut, late)))
    }

    fn endpoint(&self) -> Result<String> {
        let url = match (&self.endpoint, &self.command) {
            (Some(endpoint), _) => return Ok(endpoint.clone()),
            (None, Command::Start(start)) => &start.url,
            (None, Command::Wait(Wait { url: Some(url), .. })) => url,
            (None, Command::Wait(_)) => return Err(mistake("`wait` needs a URL, or --endpoint")),
            (None, _) => return Err(mistake("--endpoint is needed to use a token")),
        };
        match Url::parse(url) {
            Ok(url) if url.origin().is_tuple() => Ok(url.origin().ascii_serialization()),
            _ => Err(mistake("URL must begin with http(s)://, unless --endpoint is given")),
        }
    }
}

impl Follow {
    pub fn protocol(&self) -> Result<Protocol> {
        let mut protocol = match self.protocol.as_str() {
            "azure" => Protocol::azure(),
            "redirect" => Protocol::redirect(),
            "google" => Protocol::google(),
            "durable" => Protocol::durable(),
            "fhir" => Protocol::fhir(),
            other => Protocol::described(Description::built_in(other).or_else(|_| {
                Description::from_bytes(&std::fs::read(other).map_err(Error::other)?)
            })?),
        };
        match self.cancel_via {
            Some(CancelVia::Post) => {
                protocol = protocol.cancel(Cancel::new(Method::POST).suffix(":cancel"))
            }
            Some(CancelVia::Delete) => protocol = protocol.cancel(Cancel::new(Method::DELETE)),
            None => {}
        }
        if let Some(via) = self.final_state_via {
            protocol = protocol.final_state_via(via);
        }
        Ok(protocol)
    }

    pub fn with_variables(&self, mut client: Client) -> Result<Client> {
        for variable in &self.variables {
            let (name, text) = variable
                .split_once('=')
                .ok_or_else(|| mistake("--var needs NAME=TEXT or NAME:=JSON"))?;
            client = match name.strip_suffix(':') {
                Some(name) => {
                    let not_json =
                        |cause| mistake(&format!("--var {name}:= needs JSON")).with_source(cause);
                    client.with_variable(name, text.parse::<serde_json::Value>().map_err(not_json)?)
                }
                None => client.with_variable(name, text),
            };
        }
        Ok(client)
    }
}

impl Start {
    pub fn protocol(&self) -> Result<Protocol> {
        let mut protocol = self.follow.protocol()?;
        if let Some(template) = &self.poll_url {
            protocol = protocol.poll_url(template);
        }
        if let Some(pointer) = &self.status_at {
            protocol = protocol.status_at(pointer);
        }
        if let Some(pointer) = &self.result_at {
            protocol = protocol.result_at(pointer);
        }
        for (words, status) in
            [(&self.succeeded, Status::Succeeded), (&self.failed, Status::Failed)]
        {
            for word in words {
                protocol = protocol.word(word, status);
            }
        }
        Ok(protocol)
    }

    pub fn request(&self, client: &Client, headers: &[String]) -> Result<RequestBuilder> {
        let mut request = client.request(self.method.clone(), &self.url);
        for header in headers {
            let (name, value) = split(header, ':', "-H")?;
            request = request.header(name, value);
        }
        Ok(match self.data.clone() {
            Some(data) => request.body(data),
            None => request,
        })
    }
}

/// A policy, so that a type from `-H` or from a description comes first.
async fn label_json(mut request: Request, next: Next) -> Result<Response> {
    if request.body().is_some() && next.purpose() == lro::pipeline::Purpose::Start {
        let json = HeaderValue::from_static("application/json");
        request.headers_mut().entry("content-type").or_insert(json);
    }
    next.run(request).await
}

pub fn token(argument: &str) -> Result<Token> {
    let Some(path) = argument.strip_prefix('@') else { return argument.parse() };
    let bytes = std::fs::read(path)
        .map_err(|cause| mistake(&format!("cannot read the token in {path}")).with_source(cause))?;
    Token::from_bytes(&bytes, Token::DEFAULT_MAX_LEN)
}

fn seconds(text: &str) -> Result<Duration, String> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or_else(|| "expected a number of seconds, such as 0.5".into())
}

/// Not left to clap, whose message would show the secret.
fn split<'a>(text: &'a str, separator: char, flag: &str) -> Result<(&'a str, &'a str)> {
    let parts = text.split_once(separator).map(|(name, value)| (name.trim(), value.trim()));
    parts.ok_or_else(|| mistake(&format!("{flag} needs NAME{separator}VALUE")))
}

fn mistake(message: &str) -> Error {
    Error::new(ErrorKind::InvalidInput, message)
}
