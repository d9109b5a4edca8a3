use std::{ffi::OsString, net::SocketAddr, process::Stdio, time::Duration};

use serde_json::Value;
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    net::TcpSocket,
    process::Command,
    time::timeout,
};
use wiremock::ResponseTemplate;

pub const PATIENCE: Duration = Duration::from_secs(60);

/// A program with an empty home, and no environment but what a test gives it, so that it can find
/// no real credentials.
pub struct Program {
    path: &'static str,
    env: Vec<(&'static str, OsString)>,
    pub home: TempDir,
}

/// What a `wait` printed.
#[derive(Debug)]
pub struct Waited {
    /// The faults that the glue marked as transient.
    pub retried: Vec<String>,
    pub outcome: String,
}

impl Program {
    pub fn new(path: &'static str) -> Self {
        Self { path, env: Vec::new(), home: TempDir::new().unwrap() }
    }

    pub fn set(&mut self, name: &'static str, value: impl Into<OsString>) {
        self.env.push((name, value.into()));
    }

    /// Gives the standard output of a success, or the standard error of a failure.
    pub async fn run(&self, args: &[&str]) -> Result<String, String> {
        let (succeeded, stdout, stderr) = self.output(args).await;
        if succeeded { Ok(stdout) } else { Err(stderr) }
    }

    pub async fn wait(&self, token: &str) -> Waited {
        let (succeeded, stdout, stderr) = self.output(&["wait", token]).await;
        let (retried, rest): (Vec<_>, Vec<_>) =
            stderr.lines().map(String::from).partition(|line| line.starts_with("retrying: "));
        Waited { retried, outcome: if succeeded { stdout } else { rest.join("\n") } }
    }

    /// Points `variable` at a port that refuses connections, and checks that the wait goes on.
    pub async fn outlasts_a_refused_connection(
        &mut self,
        variable: &'static str,
        scheme: &str,
        token: &str,
    ) {
        // A socket that is bound and does not listen keeps the port from other tests.
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(SocketAddr::from(([127, 0, 0, 1], 0))).unwrap();
        self.set(variable, format!("{scheme}://{}", socket.local_addr().unwrap()));

        let mut child = self.command(&["wait", token]).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
        let line = timeout(PATIENCE, lines.next_line()).await.unwrap().unwrap().unwrap();
        child.kill().await.unwrap();
        assert!(line.starts_with("retrying: ") && line.contains("refused"), "{line}");
    }

    async fn output(&self, args: &[&str]) -> (bool, String, String) {
        let output = timeout(PATIENCE, self.command(args).output()).await.unwrap().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap().trim().to_owned();
        (output.status.success(), text(output.stdout), text(output.stderr))
    }

    fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(self.path);
        command.args(args).env_clear().env("HOME", self.home.path()).envs(self.env.clone());
        command.kill_on_drop(true);
        command
    }
}

impl Waited {
    /// Checks that the wait stopped at once, for this reason, and claimed no ending.
    #[track_caller]
    pub fn assert_unknown(&self, reason: &str) {
        assert!(self.outcome.starts_with("Error: the outcome is not known: "), "{self:?}");
        assert!(self.outcome.contains(reason) && self.retried.is_empty(), "{self:?}");
    }

    #[track_caller]
    pub fn assert_retried(&self, faults: &[&str]) {
        assert_eq!(self.retried.len(), faults.len(), "{self:?}");
        assert!(self.retried.iter().zip(faults).all(|(line, it)| line.contains(it)), "{self:?}");
    }
}

pub const CANCELED: &str = "Error: Canceled: the operation was canceled";

pub fn reply(status: u16, body: Value) -> ResponseTemplate {
    ResponseTemplate::new(status).set_body_json(body)
}
