//! The command as a process. `cargo test` builds the `cli` example; with `--test it`, build it first.

mod basics;
mod log_lines;
mod messages;
mod results;
mod scripts;
#[cfg(unix)]
mod signals;
#[cfg(unix)]
mod terminal;
#[cfg(unix)]
mod token_file;

use std::process::{Output, Stdio};

use serde_json::{Value, json};
use tokio::{
    process::{Child, Command},
    time::{sleep, timeout},
};
use wiremock::{
    Mock, MockServer, Request, ResponseTemplate,
    matchers::{any, method, path},
};

use crate::{
    fake::secs,
    files::{Folder, bytes},
};

fn cli(arguments: &[&str]) -> Command {
    let examples = std::env::current_exe().unwrap().parent().unwrap().with_file_name("examples");
    let mut command = Command::new(examples.join("cli"));
    command
        .args(arguments)
        .args(["--interval", "0.01", "--retry-delay", "0.01"])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .kill_on_drop(true);
    command
}

async fn end(arguments: &[&str]) -> (bool, Value) {
    let Output { status, stdout, .. } = cli(arguments).arg("--json").output().await.unwrap();
    (status.success(), String::from_utf8(stdout).unwrap().lines().last().unwrap().parse().unwrap())
}

async fn stdout(arguments: &[&str]) -> String {
    String::from_utf8(cli(arguments).output().await.unwrap().stdout).unwrap()
}

async fn service(body: impl Into<Vec<u8>>) -> MockServer {
    let server = MockServer::start().await;
    let accepted = ResponseTemplate::new(202).insert_header("Operation-Location", "/op");
    Mock::given(method("POST")).respond_with(accepted).mount(&server).await;
    Mock::given(method("GET"))
        .respond_with(ResponseTemplate::new(200).set_body_raw(body, "application/json"))
        .mount(&server)
        .await;
    server
}

async fn serving(routes: Vec<(&str, ResponseTemplate)>) -> MockServer {
    let server = MockServer::start().await;
    for (route, reply) in routes {
        Mock::given(path(route)).respond_with(reply).mount(&server).await;
    }
    server
}

fn accepted() -> ResponseTemplate {
    ResponseTemplate::new(202).insert_header("Operation-Location", "/op")
}

fn says(word: &str) -> ResponseTemplate {
    ResponseTemplate::new(200).set_body_json(json!({ "status": word, "result": 7 }))
}

/// Answers with what `answer` makes of the request, and of the method and path of all so far.
async fn answering(
    answer: impl Fn(&Request, &[String]) -> ResponseTemplate + Send + Sync + 'static,
) -> MockServer {
    let (server, seen) = (MockServer::start().await, std::sync::Mutex::new(Vec::new()));
    let respond = move |request: &Request| {
        let mut seen = seen.lock().unwrap();
        seen.push(format!("{} {}", request.method, request.url.path()));
        answer(request, &seen)
    };
    Mock::given(any()).respond_with(respond).mount(&server).await;
    server
}

/// A job that runs until a POST to `/op:cancel`, which gets `answer`, and then says `ending`.
async fn cancelable(answer: ResponseTemplate, ending: &'static str) -> MockServer {
    answering(move |request, seen| match request.url.path() {
        "/op:cancel" => answer.clone(),
        "/op" if seen.iter().any(|it| it.ends_with(":cancel")) => says(ending),
        "/op" => says("Running"),
        _ => accepted(),
    })
    .await
}

async fn requests(server: &MockServer) -> Vec<Request> {
    server.received_requests().await.unwrap()
}

async fn posts(server: &MockServer) -> Vec<Request> {
    requests(server).await.into_iter().filter(|it| it.method == "POST").collect()
}

async fn until(is_reached: impl AsyncFn() -> bool) {
    let wait = async {
        while !is_reached().await {
            sleep(secs(0.005)).await;
        }
    };
    timeout(secs(60.0), wait).await.expect("it never came to that");
}

async fn after_requests(count: usize, server: &MockServer) {
    until(async || requests(server).await.len() >= count).await;
}

#[cfg(unix)]
fn send(signal: rustix::process::Signal, child: &Child) {
    let id = rustix::process::Pid::from_raw(child.id().unwrap().try_into().unwrap());
    rustix::process::kill_process(id.unwrap(), signal).unwrap();
}

#[derive(Debug)]
struct Ran {
    code: Option<i32>,
    stdout: String,
    stderr: String,
}

async fn ran(command: &mut Command) -> Ran {
    finished(command.spawn().unwrap()).await
}

async fn finished(child: Child) -> Ran {
    let output = timeout(secs(60.0), child.wait_with_output()).await.expect("it hangs").unwrap();
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    Ran { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
}

impl Ran {
    #[track_caller]
    fn assert(&self, code: i32, in_stderr: &[&str]) -> &Self {
        assert_eq!(self.code, Some(code), "{self:?}");
        assert!(in_stderr.iter().all(|text| self.stderr.contains(text)), "{self:?}");
        self
    }

    #[track_caller]
    fn assert_token(&self) {
        assert!(self.stdout.parse::<lro::Token>().is_ok(), "{self:?}");
    }
}
