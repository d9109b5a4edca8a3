//! The mock follows Cloud Build's REST reference and `google.longrunning.Operations`.

use serde_json::{Value, json};
use wiremock::{
    Mock, MockBuilder, MockServer, ResponseTemplate,
    matchers::{body_partial_json, header, method, path},
};

use crate::support::{CANCELED, Program, reply};

const OPERATION: &str = "operations/build/demo/YjE";
const SUCCEEDED: &str = "Succeeded: https://logs.example/b1";

struct Started {
    server: MockServer,
    program: Program,
    token: String,
}

async fn start() -> Started {
    let server = MockServer::start().await;
    let mut program = Program::new(env!("CARGO_BIN_EXE_google"));

    // This is the file that gcloud's login writes, but it names the mock as the giver of tokens.
    let login = json!({
        "type": "authorized_user", "client_id": "test", "client_secret": "test",
        "refresh_token": "test", "token_uri": format!("{}/token", server.uri()),
    });
    let file = program.home.path().join("login.json");
    std::fs::write(&file, login.to_string()).unwrap();
    program.set("GOOGLE_APPLICATION_CREDENTIALS", file);
    program.set("GCE_METADATA_HOST", server.address().to_string());
    program.set("CLOUD_BUILD_ENDPOINT", server.uri());
    let access = json!({"access_token": "test", "token_type": "Bearer", "expires_in": 3600});
    Mock::given(path("/token")).respond_with(reply(200, access)).mount(&server).await;

    call("POST", "projects/demo/builds")
        .and(body_partial_json(json!({"steps": [{"name": "alpine", "args": ["sleep", "9"]}]})))
        .respond_with(running())
        .expect(1)
        .mount(&server)
        .await;
    let token = program.run(&["start", "demo", "alpine", "sleep", "9"]).await.unwrap();
    Started { server, program, token }
}

impl Started {
    async fn answer_polls(&self, replies: impl IntoIterator<Item = ResponseTemplate>) {
        for reply in replies {
            let mock = call("GET", OPERATION).respond_with(reply);
            mock.up_to_n_times(1).expect(1).mount(&self.server).await;
        }
    }
}

fn call(verb: &str, resource: &str) -> MockBuilder {
    let authorized = header("authorization", "Bearer test");
    Mock::given(method(verb)).and(path(format!("/v1/{resource}"))).and(authorized)
}

/// Google's JSON leaves out `done` while it is false.
fn running() -> ResponseTemplate {
    reply(200, json!({"name": OPERATION}))
}

fn done(field: &str, value: Value) -> ResponseTemplate {
    reply(200, json!({"name": OPERATION, "done": true, field: value}))
}

fn succeeded() -> ResponseTemplate {
    let build = json!({
        "@type": "type.googleapis.com/google.devtools.cloudbuild.v1.Build",
        "id": "b1", "status": "SUCCESS", "logUrl": "https://logs.example/b1",
    });
    done("response", build)
}

fn refusal(code: u16, status: &str) -> ResponseTemplate {
    reply(code, json!({"error": {"code": code, "status": status, "message": "Refused."}}))
}

#[tokio::test]
async fn another_process_waits_for_the_result() {
    let it = start().await;
    it.answer_polls([running(), succeeded()]).await;
    assert_eq!(it.program.wait(&it.token).await.outcome, SUCCEEDED);
}

#[tokio::test]
async fn another_process_cancels() {
    let it = start().await;
    let cancel = call("POST", &format!("{OPERATION}:cancel")).respond_with(reply(200, json!({})));
    cancel.expect(1).mount(&it.server).await;
    it.program.run(&["cancel", &it.token]).await.unwrap();
    it.answer_polls([running(), done("error", json!({"code": 1, "message": "Cancelled."}))]).await;
    assert_eq!(it.program.wait(&it.token).await.outcome, CANCELED);
}

#[tokio::test]
async fn a_failure_has_the_reason() {
    let it = start().await;
    // In an operation, even the code UNAVAILABLE is an ending.
    it.answer_polls([done("error", json!({"code": 14, "message": "The worker was lost."}))]).await;
    assert_eq!(it.program.wait(&it.token).await.outcome, "Error: Failed: The worker was lost.");
}

#[tokio::test]
async fn transient_errors_are_outlasted() {
    let mut it = start().await;
    let faults = [refusal(503, "UNAVAILABLE"), refusal(429, "RESOURCE_EXHAUSTED")];
    it.answer_polls(faults.into_iter().chain([succeeded()])).await;
    let waited = it.program.wait(&it.token).await;
    waited.assert_retried(&["UNAVAILABLE", "RESOURCE_EXHAUSTED"]);
    assert_eq!(waited.outcome, SUCCEEDED);
    it.program.outlasts_a_refused_connection("CLOUD_BUILD_ENDPOINT", "http", &it.token).await;
}

#[tokio::test]
async fn a_final_error_ends_the_wait_and_not_the_job() {
    let it = start().await;
    it.answer_polls([refusal(403, "PERMISSION_DENIED"), succeeded()]).await;
    it.program.wait(&it.token).await.assert_unknown("PERMISSION_DENIED");
    assert_eq!(it.program.wait(&it.token).await.outcome, SUCCEEDED);
}

#[tokio::test]
async fn done_without_a_result_is_no_success() {
    let it = start().await;
    it.answer_polls([reply(200, json!({"name": OPERATION, "done": true}))]).await;
    it.program.wait(&it.token).await.assert_unknown("has no result");
}
