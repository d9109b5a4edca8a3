//! The command line.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use clap::{CommandFactory, Parser, Subcommand, ValueEnum, error::ErrorKind};
use lro::{protocol::FinalStateVia, reqwest::Method};

use super::protocols::names;

const MORE_HELP: &str = "\
Examples:
  lro start POST https://example.com/jobs -d @job.json
  lro start POST https://example.com/jobs --detach > token
  lro status @token --endpoint https://example.com
  lro wait https://example.com/operations/42 -o export.zip
  lro wait --endpoint https://api.openai.com --protocol openai-batch --var id=batch_1
  lro protocols replicate > my-api.json

Other users can see a process's arguments, so give secrets in the environment variables above.
One that may have several values takes one on each line.

Exit codes:
  0  The operation succeeded, was left running as asked, or was canceled by `cancel`.
  1  It failed or was canceled, the wait timed out, or there was an error.
  2  The command line could not be read.";

/// Waits on a long-running operation at any URL. Ctrl-C prints a token to resume with.
#[derive(Parser)]
#[command(name = "lro", version, next_help_heading = "Client options", after_help = MORE_HELP)]
pub struct Args {
    #[command(subcommand)]
    pub command: Command,
    /// The client's endpoint [default for `start` and `wait`: the origin of URL]
    #[arg(long, global = true, value_name = "URL")]
    pub endpoint: Option<String>,
    /// A header of the start; for the other commands, of every request
    #[arg(
        short = 'H',
        global = true,
        value_name = "NAME: VALUE",
        env = "LRO_HEADER",
        hide_env_values = true
    )]
    pub headers: Vec<String>,
    /// An API key in a header
    #[arg(
        long,
        global = true,
        value_name = "NAME: VALUE",
        env = "LRO_KEY_HEADER",
        hide_env_values = true
    )]
    pub key_header: Vec<String>,
    /// An API key in the query
    #[arg(
        long,
        global = true,
        value_name = "NAME=VALUE",
        env = "LRO_KEY_QUERY",
        hide_env_values = true
    )]
    pub key_query: Vec<String>,
    /// A bearer token
    #[arg(long, global = true, value_name = "TOKEN", env = "LRO_BEARER", hide_env_values = true)]
    pub bearer: Option<String>,
    /// 32 bytes. Tokens are sealed with the first key and opened with any
    #[arg(long, global = true, value_name = "HEX", env = "LRO_SEAL_KEY", hide_env_values = true)]
    pub seal_key: Vec<String>,
    /// Another origin that may have the credentials
    #[arg(long, global = true, value_name = "ORIGIN")]
    pub trust: Vec<String>,
    /// Move the URLs that the service returns onto the endpoint
    #[arg(long, global = true)]
    pub rebase: bool,
    /// A fixed schedule, and the minimum interval
    #[arg(long, global = true, value_name = "SECS", value_parser = seconds)]
    pub interval: Option<Duration>,
    /// The base of every back-off
    #[arg(long, global = true, value_name = "SECS", value_parser = seconds)]
    pub retry_delay: Option<Duration>,
    /// The limit on the whole wait
    #[arg(long, global = true, value_name = "SECS", value_parser = seconds)]
    pub timeout: Option<Duration>,
    /// Print one JSON object a line, in place of the progress bar
    #[arg(long, global = true)]
    pub json: bool,
    #[command(flatten)]
    pub output: Output,
}

#[derive(clap::Args)]
#[command(next_help_heading = "The result")]
pub struct Output {
    /// Download the result to FILE, which appears only when it is whole; - is standard output
    #[arg(short = 'o', long = "output", global = true, value_name = "FILE")]
    pub file: Option<PathBuf>,
    /// Give the items of all pages as JSON Lines
    #[arg(long, global = true)]
    pub items: bool,
    /// The same, with each page's list at POINTER [default: the description's, or /value]
    #[arg(long, global = true, value_name = "POINTER", value_parser = pointer)]
    pub items_at: Option<String>,
}

impl Args {
    /// Leaves with exit code 2 if the command line has a mistake.
    pub fn read() -> Self {
        let args = Self::parse();
        if args.json && args.output.takes_stdout() {
            let message = "--json and the result cannot both go to standard output; add -o FILE";
            Self::command().error(ErrorKind::ArgumentConflict, message).exit();
        }
        args
    }
}

impl Output {
    pub fn wants_items(&self) -> bool {
        self.items || self.items_at.is_some()
    }

    pub fn is_wanted(&self) -> bool {
        self.file.is_some() || self.wants_items()
    }

    pub fn path(&self) -> Option<&Path> {
        self.file.as_deref().filter(|path| !matches!(path.to_str(), Some("-" | "/dev/stdout")))
    }

    pub fn takes_stdout(&self) -> bool {
        self.is_wanted() && self.path().is_none()
    }
}

#[derive(Subcommand)]
pub enum Command {
    #[command(flatten)]
    Job(Job),
    /// List the built-in protocols, or print a description to begin your own from
    Protocols(Protocols),
}

#[derive(Subcommand)]
pub enum Job {
    /// Start an operation and wait for its end
    Start(Box<Start>),
    /// Wait on an operation that something else started
    Wait(Box<Wait>),
    /// Go on waiting from a token
    Resume(Saved),
    /// Poll once if a poll is due, and print the result or a new token
    Status(Saved),
    /// Ask to cancel, then wait for the end
    Cancel(Saved),
}

#[derive(clap::Args)]
pub struct Protocols {
    /// The built-in description to print
    pub name: Option<String>,
    /// Print the JSON Schema of descriptions, for an editor
    #[arg(long, conflicts_with = "name")]
    pub schema: bool,
}

#[derive(clap::Args)]
pub struct Saved {
    /// The token, or @FILE, or @- for standard input
    #[arg(env = "LRO_TOKEN", hide_env_values = true)]
    pub token: String,
    /// A variable that fills a sensitive header, which no token holds: NAME=TEXT
    #[arg(long = "var", value_name = "NAME=VALUE", env = "LRO_VAR", hide_env_values = true)]
    pub variables: Vec<String>,
}

#[derive(clap::Args)]
pub struct Start {
    /// Such as POST
    #[arg(value_parser = |name: &str| name.to_uppercase().parse::<Method>())]
    pub method: Method,
    /// Absolute, or a path under --endpoint
    #[arg(env = "LRO_URL", hide_env_values = true)]
    pub url: String,
    /// The request's body, or @FILE, or @- for standard input
    #[arg(short = 'd', value_name = "JSON")]
    pub data: Option<String>,
    #[command(flatten)]
    pub follow: Follow,
    /// The URL to poll; {/id} is a pointer into the start's body
    #[arg(long, value_name = "TEMPLATE")]
    pub poll_url: Option<String>,
    /// Where the status word is
    #[arg(long, value_name = "POINTER")]
    pub status_at: Option<String>,
    /// Where the result is
    #[arg(long, value_name = "POINTER")]
    pub result_at: Option<String>,
    /// A word that means success
    #[arg(long, value_name = "WORD", allow_negative_numbers = true)]
    pub succeeded: Vec<String>,
    /// A word that means failure
    #[arg(long, value_name = "WORD", allow_negative_numbers = true)]
    pub failed: Vec<String>,
}

#[derive(clap::Args)]
pub struct Wait {
    /// The URL to poll; for a description, it is the variable `url`
    #[arg(env = "LRO_URL", hide_env_values = true)]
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
    /// How replies are read: a name from `lro protocols`, or a description's file
    #[arg(long, value_name = "NAME|FILE", default_value = "azure", value_parser = name_or_file)]
    pub protocol: String,
    /// A variable of the description: NAME=TEXT, or NAME:=JSON
    #[arg(long = "var", value_name = "NAME=VALUE", env = "LRO_VAR", hide_env_values = true)]
    pub variables: Vec<String>,
    /// azure-async-operation, operation-location, location or original-uri
    #[arg(long, value_name = "WHERE")]
    pub final_state_via: Option<FinalStateVia>,
    /// POST …:cancel, or DELETE of the polling URL
    #[arg(long, value_enum)]
    pub cancel_via: Option<CancelVia>,
    /// Take a reply with nothing to poll as the result, even if it looks like a job
    #[arg(long)]
    pub without_start_check: bool,
}

#[derive(Clone, ValueEnum)]
pub enum CancelVia {
    Post,
    Delete,
}

fn seconds(text: &str) -> Result<Duration, String> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or_else(|| "expected a number of seconds, such as 0.5".into())
}

/// This is checked here, because by the first page the job would have been started.
fn pointer(text: &str) -> Result<String, String> {
    let is_pointer = text.is_empty() || text.starts_with('/');
    is_pointer
        .then(|| text.to_owned())
        .ok_or_else(|| format!("expected a JSON pointer, such as /{text}"))
}

/// A word that is neither a name nor a file is a mistake in the command line, with its exit code.
fn name_or_file(text: &str) -> Result<String, String> {
    let is_path = text.contains(['/', '\\', '.']) || std::path::Path::new(text).exists();
    if is_path || names().any(|name| name == text) {
        return Ok(text.to_owned());
    }
    Err(format!("expected a file, or one of {}", names().collect::<Vec<_>>().join(", ")))
}
