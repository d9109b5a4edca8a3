//! Moto plays Athena, behind a proxy that adds the faults and states that moto does not produce.

use std::{
    io::{Read, Write},
    net::TcpStream,
    process::Stdio,
};

use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
    time::timeout,
};
use wiremock::{
    Mock, MockServer, Request, Respond, ResponseTemplate,
    matchers::{any, header},
};

use crate::support::{CANCELED, PATIENCE, Program, reply};

struct Started {
    _moto: Child,
    port: u16,
    proxy: MockServer,
    program: Program,
    token: String,
}

async fn start() -> Started {
    let python = std::env::var_os("MOTO_PYTHON").expect("./check sets MOTO_PYTHON");
    let mut moto = Command::new(python);
    moto.arg("tests/it/moto_server.py").env_clear().env("AWS_EC2_METADATA_DISABLED", "true");
    let mut moto =
        moto.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
    let mut lines = BufReader::new(moto.stdout.take().unwrap()).lines();
    let line = timeout(PATIENCE, lines.next_line()).await.unwrap().unwrap();
    let port = line.expect("moto did not start").parse().unwrap();

    let proxy = MockServer::start().await;
    let pass_on = move |request: &Request| {
        let (status, body) = ask_moto(port, request);
        reply(status, body)
    };
    Mock::given(any()).respond_with(pass_on).mount(&proxy).await;

    let mut program = Program::new(env!("CARGO_BIN_EXE_aws"));
    program.set("AWS_ENDPOINT_URL", proxy.uri());
    program.set("AWS_REGION", "us-east-1");
    program.set("AWS_ACCESS_KEY_ID", "test");
    program.set("AWS_SECRET_ACCESS_KEY", "test");
    program.set("AWS_EC2_METADATA_DISABLED", "true");
    let token = program.run(&["start", "primary", "SELECT 1"]).await.unwrap();
    Started { _moto: moto, port, proxy, program, token }
}

/// Wiremock's responders cannot await, so this speaks HTTP/1.0 over a blocking socket.
fn ask_moto(port: u16, request: &Request) -> (u16, Value) {
    let mut socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    write!(socket, "POST / HTTP/1.0\r\n").unwrap();
    for (name, value) in &request.headers {
        write!(socket, "{name}: {}\r\n", value.to_str().unwrap()).unwrap();
    }
    socket.write_all(&[b"\r\n", &request.body[..]].concat()).unwrap();
    let mut text = String::new();
    socket.read_to_string(&mut text).unwrap();
    let (head, body) = text.split_once("\r\n\r\n").unwrap();
    let status = head.split(' ').nth(1).unwrap().parse().unwrap();
    (status, if body.is_empty() { json!({}) } else { serde_json::from_str(body).unwrap() })
}

impl Started {
    async fn answer_polls(&self, times: u64, reply: impl Respond + 'static) {
        let poll = Mock::given(header("x-amz-target", "AmazonAthena.GetQueryExecution"));
        let mock = poll.respond_with(reply).with_priority(1);
        mock.up_to_n_times(times).expect(times).mount(&self.proxy).await;
    }

    /// Puts this status into moto's next reply.
    async fn report(&self, status: Value) {
        let port = self.port;
        let edit = move |request: &Request| {
            let (code, mut body) = ask_moto(port, request);
            body["QueryExecution"]["Status"] = status.clone();
            reply(code, body)
        };
        self.answer_polls(1, edit).await;
    }

    async fn succeeded(&self) -> String {
        let last: Value =
            self.proxy.received_requests().await.unwrap().last().unwrap().body_json().unwrap();
        format!("Succeeded: {}", last["QueryExecutionId"].as_str().unwrap())
    }
}

fn refusal(status: u16, code: &str) -> ResponseTemplate {
    reply(status, json!({"__type": code, "Message": "Refused."}))
}

#[tokio::test]
async fn another_process_waits_for_the_result() {
    let it = start().await;
    it.report(json!({"State": "QUEUED"})).await;
    it.report(json!({"State": "RUNNING"})).await;
    assert_eq!(it.program.wait(&it.token).await.outcome, it.succeeded().await);
}

#[tokio::test]
async fn another_process_cancels() {
    let it = start().await;
    it.program.run(&["cancel", &it.token]).await.unwrap();
    assert_eq!(it.program.wait(&it.token).await.outcome, CANCELED);
}

#[tokio::test]
async fn a_failure_has_the_reason() {
    let it = start().await;
    it.report(json!({"State": "FAILED", "StateChangeReason": "TABLE_NOT_FOUND: sales"})).await;
    assert_eq!(it.program.wait(&it.token).await.outcome, "Error: Failed: TABLE_NOT_FOUND: sales");
}

#[tokio::test]
async fn transient_errors_are_outlasted() {
    let mut it = start().await;
    // The SDK makes three tries before the glue hears of a fault.
    it.answer_polls(3, refusal(400, "ThrottlingException")).await;
    it.answer_polls(3, refusal(500, "InternalServerException")).await;
    let waited = it.program.wait(&it.token).await;
    waited.assert_retried(&["ThrottlingException", "InternalServerException"]);
    assert_eq!(waited.outcome, it.succeeded().await);
    it.program.outlasts_a_refused_connection("AWS_ENDPOINT_URL", "http", &it.token).await;
}

#[tokio::test]
async fn a_final_error_ends_the_wait_and_not_the_job() {
    let it = start().await;
    it.answer_polls(1, refusal(400, "AccessDeniedException")).await;
    it.program.wait(&it.token).await.assert_unknown("AccessDeniedException");
    assert_eq!(it.program.wait(&it.token).await.outcome, it.succeeded().await);
}

#[tokio::test]
async fn an_unknown_state_is_no_ending() {
    let it = start().await;
    it.report(json!({"State": "PAUSED"})).await;
    it.program.wait(&it.token).await.assert_unknown("PAUSED");
}
