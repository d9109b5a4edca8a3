//! What the user can do next, in the words of the command line.

use std::{env, time::Duration};

use lro::Error;

use super::{args::Args, job::Job, setup};

/// The library's messages name its methods.
const FLAGS: [(&str, &str); 14] = [
    ("see `ClientBuilder::seal` and `Seal::open`", "give it with --seal-key"),
    ("pass it to `Client::with_protocol`", "only the program that made it can resume it"),
    ("`Client::with_protocol`", "--protocol"),
    ("describe it with a `Description`", "give that flag a description of your own"),
    ("`Protocol::without_start_check`", "--without-start-check"),
    ("`ClientBuilder::trust`", "--trust"),
    (
        "has no request that cancels",
        "has no request that cancels; `start` and `wait` take one with --cancel-via",
    ),
    ("`cancel` does not", "--cancel-via does not"),
    ("`final_state_via` does not", "--final-state-via does not"),
    ("`poll_url` does not", "--poll-url does not"),
    ("`result_at` does not", "--result-at does not"),
    ("`status_at` does not", "--status-at does not"),
    ("`without_start_check` does not", "--without-start-check does not"),
    ("`word` does not", "a word from --succeeded or --failed does not"),
];

pub fn with_flags(error: &Error) -> String {
    FLAGS.iter().fold(format!("{error:#}"), |text, (method, flag)| text.replace(method, flag))
}

/// A command line that goes on with the wait. It shows no flag that may hold a secret.
pub struct ResumeCommand {
    /// Unless it names the token file, the token has to follow it.
    pub line: String,
    pub needs_token: bool,
    /// The flags that the user has to add again.
    pub left_out: Vec<&'static str>,
}

pub fn resume_command(args: &Args, job: &Job, is_in_file: bool) -> ResumeCommand {
    let path = |path: &std::path::PathBuf| path.display().to_string();
    let time = |time: Duration| time.as_secs_f64().to_string();
    let options = [
        ("--endpoint", setup::endpoint(args, job).ok()),
        ("--token-file", args.script.token_file.as_ref().filter(|_| is_in_file).map(path)),
        ("-o", args.output.file.as_ref().map(path)),
        ("--items-at", args.output.items_at.clone()),
        ("--interval", args.requests.interval.map(time)),
    ];
    let options = options.into_iter().filter_map(|(flag, value)| Some((flag, value?)));
    let trusted = args.credentials.trust.iter().map(|origin| ("--trust", origin.clone()));
    let switches = [("--items", args.output.items), ("--rebase", args.requests.rebase)];

    let mut words = vec![arguments().next().unwrap_or("lro".into()), "resume".into()];
    words.extend(options.chain(trusted).flat_map(|(flag, value)| [flag.into(), value]));
    words.extend(switches.into_iter().filter(|(_, is_set)| *is_set).map(|(flag, _)| flag.into()));
    let line = words.iter().map(|word| quoted(word)).collect::<Vec<_>>().join(" ");
    ResumeCommand { line, needs_token: !is_in_file, left_out: secret_flags() }
}

/// What came from the environment is still there.
fn secret_flags() -> Vec<&'static str> {
    let mut flags = vec!["--bearer", "--key-header", "--key-query", "--seal-key", "-H", "--var"];
    flags.retain(|flag| arguments().any(|argument| argument.starts_with(flag)));
    flags
}

fn arguments() -> impl Iterator<Item = String> {
    env::args_os().map(|argument| argument.to_string_lossy().into_owned())
}

fn quoted(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_./:=+,@".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        return word.to_owned();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}
