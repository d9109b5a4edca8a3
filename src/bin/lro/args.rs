//! The command line.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use clap::{Parser, Subcommand, ValueEnum};
use clap_complete::Shell;
use lro::{protocol::FinalStateVia, reqwest::Method};

use super::{
    time::duration,
    values::{name_or_file, pointer},
};

const MORE_HELP: &str = "\
Examples:
  lro start POST https://example.com/jobs -d @job.json
  lro start POST https://example.com/jobs --token-file job
  lro start POST https://example.com/jobs --detach > token
  lro status @token --endpoint https://example.com
  lro wait https://example.com/operations/42 -o export.zip
  lro protocols replicate > my-api.json

Other users can see a process's arguments, so give secrets in the environment variables above. \
One that may have several values takes one on each line.

Exit codes:
  0  It succeeded, was left running as asked, or was canceled by `cancel`.
  1  It failed or was canceled, the wait timed out, or there was an error.
  2  The command line could not be read.
With --detailed-exit-codes, these are told apart:
  3  It failed.
  4  It was canceled.
  5  It is still running.";

/// Waits on a long-running operation at any URL. Ctrl-C prints a token to resume with.
#[derive(Parser)]
#[command(name = "lro", version, after_help = MORE_HELP, max_term_width = 100)]
pub struct Args {
    #[command(subcommand)]
    pub command: Command,
    /// The client's endpoint [default: the origin of URL]
    #[arg(long, global = true, value_name = "URL", display_order = 10)]
    pub endpoint: Option<String>,
    /// A header of the start; for the other commands, of every request [adds to env: LRO_HEADER]
    #[arg(short = 'H', global = true, value_name = "NAME: VALUE", display_order = 10)]
    pub headers: Vec<String>,
    /// The limit on the whole wait, such as 90s or 1h30m
    #[arg(long, global = true, value_name = "TIME", value_parser = duration, display_order = 11)]
    pub timeout: Option<Duration>,
    /// Show each request and reply, without bodies or secrets
    #[arg(short, long, global = true, display_order = 19)]
    pub verbose: bool,
    #[command(flatten)]
    pub output: Output,
    #[command(flatten)]
    pub script: Script,
    #[command(flatten)]
    pub credentials: Credentials,
    #[command(flatten)]
    pub requests: Requests,
}

#[derive(clap::Args)]
pub struct Output {
    /// Download the result to FILE, which appears only when it is whole; - is standard output
    #[arg(short = 'o', long = "output", global = true, value_name = "FILE", display_order = 12)]
    pub file: Option<PathBuf>,
    /// Give the items of all pages as JSON Lines
    #[arg(long, global = true, display_order = 13)]
    pub items: bool,
    /// The same, with each page's list at POINTER [default: the description's, or /value]
    #[arg(long, global = true, value_name = "POINTER", value_parser = pointer, display_order = 14)]
    pub items_at: Option<String>,
}

#[derive(clap::Args)]
pub struct Script {
    /// Keep the token in FILE until the ending, and go on from it if FILE exists
    #[arg(long, global = true, value_name = "FILE", display_order = 15)]
    pub token_file: Option<PathBuf>,
    /// Ask the service to cancel when this stops the wait; may be repeated
    #[arg(long, global = true, value_name = "EVENT", display_order = 16)]
    pub cancel_on: Vec<Event>,
    /// Exit with 3 if it failed, 4 if it was canceled, and 5 if it is still running
    #[arg(long, global = true, display_order = 17)]
    pub detailed_exit_codes: bool,
    /// Print one JSON object a line, in place of the progress bar
    #[arg(long, global = true, display_order = 18)]
    pub json: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Event {
    Signal,
    Timeout,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Credentials")]
pub struct Credentials {
    /// A bearer token
    #[arg(long, global = true, value_name = "TOKEN", env = "LRO_BEARER", hide_env_values = true)]
    pub bearer: Option<String>,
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
    /// Another origin that may have the credentials
    #[arg(long, global = true, value_name = "ORIGIN")]
    pub trust: Vec<String>,
    /// 32 bytes. Tokens are sealed with the first key and opened with any
    #[arg(long, global = true, value_name = "HEX", env = "LRO_SEAL_KEY", hide_env_values = true)]
    pub seal_key: Vec<String>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Polling")]
pub struct Requests {
    /// A fixed schedule, and the minimum interval
    #[arg(long, global = true, value_name = "TIME", value_parser = duration)]
    pub interval: Option<Duration>,
    /// The base of every back-off
    #[arg(long, global = true, value_name = "TIME", value_parser = duration)]
    pub retry_delay: Option<Duration>,
    /// Move the URLs that the service returns onto the endpoint
    #[arg(long, global = true)]
    pub rebase: bool,
}

impl Output {
    pub fn wants_items(&self) -> bool {
        self.items || self.items_at.is_some()
    }

    pub fn is_wanted(&self) -> bool {
        self.file.is_some() || self.wants_items()
    }

    pub fn path(&self) -> Option<&Path> {
        self.file
            .as_deref()
            .filter(|path| !matches!(path.to_str(), Some("-" | "/dev/stdout" | "/dev/fd/1")))
    }

    pub fn takes_stdout(&self) -> bool {
        self.is_wanted() && self.path().is_none()
    }
}

#[derive(Subcommand)]
pub enum Command {
    /// Start an operation and wait for its end
    Start(Box<Start>),
    /// Wait on an operation that something else started
    Wait(Box<Wait>),
    /// Go on waiting from a token
    Resume(Saved),
    /// Poll once if a poll is due, and print the result or a new token
    Status(Saved),
    /// Ask to cancel, then wait for the end
    Cancel(Box<Cancel>),
    /// List the built-in protocols, or print a description to begin your own from
    Protocols(Protocols),
    /// Print a completion script for a shell
    Completions { shell: Shell },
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
    /// The token, or @FILE, or @- for standard input; --token-file can stand in for it
    #[arg(env = "LRO_TOKEN", hide_env_values = true)]
    pub token: Option<String>,
    /// A variable that fills a sensitive header, which no token holds [adds to env: LRO_VAR]
    #[arg(long = "var", value_name = "NAME=VALUE")]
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
    #[arg(short = 'd', value_name = "BODY")]
    pub data: Option<String>,
    #[command(flatten)]
    pub follow: Follow,
    /// The URL to poll; {/id} is a pointer into the start's body
    #[arg(long, value_name = "TEMPLATE", help_heading = REPLIES)]
    pub poll_url: Option<String>,
    /// Where the status word is
    #[arg(long, value_name = "POINTER", help_heading = REPLIES)]
    pub status_at: Option<String>,
    /// Where the result is
    #[arg(long, value_name = "POINTER", help_heading = REPLIES)]
    pub result_at: Option<String>,
    /// A word that means success
    #[arg(long, value_name = "WORD", allow_negative_numbers = true, help_heading = REPLIES)]
    pub succeeded: Vec<String>,
    /// A word that means failure
    #[arg(long, value_name = "WORD", allow_negative_numbers = true, help_heading = REPLIES)]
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

#[derive(clap::Args)]
pub struct Cancel {
    /// A token, or the URL or /path to poll [env: LRO_TOKEN; with --protocol, LRO_URL]
    #[arg(value_name = "TOKEN|URL")]
    pub target: Option<String>,
    #[command(flatten)]
    pub follow: Follow,
}

const REPLIES: &str = "Changes to the protocol";

/// How an operation is followed if there is no token to say so.
#[derive(clap::Args)]
pub struct Follow {
    /// How replies are read: a name from `lro protocols`, or a description's file [default: azure]
    #[arg(long, value_name = "NAME|FILE", value_parser = name_or_file)]
    pub protocol: Option<String>,
    /// A variable of the description: NAME=TEXT, or NAME:=JSON [adds to env: LRO_VAR]
    #[arg(long = "var", value_name = "NAME=VALUE")]
    pub variables: Vec<String>,
    /// Print a token and leave
    #[arg(long)]
    pub detach: bool,
    /// POST …:cancel, or DELETE of the polling URL
    #[arg(long, value_name = "METHOD", help_heading = REPLIES)]
    pub cancel_via: Option<CancelVia>,
    /// azure-async-operation, operation-location, location or original-uri
    #[arg(long, value_name = "WHERE", help_heading = REPLIES)]
    pub final_state_via: Option<FinalStateVia>,
    /// Take a reply with nothing to poll as the result, even if it looks like a job
    #[arg(long, help_heading = REPLIES)]
    pub without_start_check: bool,
}

impl Follow {
    pub fn chooses_a_protocol(&self) -> bool {
        self.protocol.is_some() || self.cancel_via.is_some() || self.final_state_via.is_some()
    }
}

#[derive(Clone, ValueEnum)]
pub enum CancelVia {
    Post,
    Delete,
}
