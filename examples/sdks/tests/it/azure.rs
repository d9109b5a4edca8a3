//! The mock follows Key Vault's page "Monitor and manage certificate creation".

use std::{fs, net::SocketAddr, os::unix::fs::PermissionsExt, sync::Arc};

use serde_json::{Value, json};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::{
    TlsAcceptor,
    rustls::{ServerConfig, crypto::aws_lc_rs},
};
use wiremock::{
    Mock, MockBuilder, MockServer, Request, ResponseTemplate,
    matchers::{body_json, body_partial_json, header, method, path},
};

use crate::support::{CANCELED, Program, reply};

const SUCCEEDED: &str = "Succeeded: https://vault.example/certificates/web";

/// Stands in for the Azure CLI, which the SDK asks for an access token.
const AZ: &str = r#"#!/bin/sh
echo '{"accessToken": "test", "tokenType": "Bearer", "expires_on": 4102444800}'
"#;

/// The SDK wants the challenge to name a parent domain of the vault, which is at 127.0.0.1.
const CHALLENGE: &str = r#"Bearer resource="mock://0.0.1""#;

struct Started {
    server: MockServer,
    program: Program,
    token: String,
}

async fn start() -> Started {
    let server = MockServer::start().await;
    let (address, certificate) = serve_tls(*server.address()).await;

    let mut program = Program::new(env!("CARGO_BIN_EXE_azure"));
    let home = program.home.path().to_owned();
    fs::write(home.join("mock.pem"), certificate).unwrap();
    fs::write(home.join("az"), AZ).unwrap();
    fs::set_permissions(home.join("az"), fs::Permissions::from_mode(0o755)).unwrap();
    program.set("AZURE_KEYVAULT_URL", format!("https://{address}"));
    program.set("SSL_CERT_FILE", home.join("mock.pem"));
    program.set("PATH", home);

    Mock::given(|request: &Request| !request.headers.contains_key("authorization"))
        .respond_with(ResponseTemplate::new(401).insert_header("www-authenticate", CHALLENGE))
        .mount(&server)
        .await;
    let policy = json!({"x509_props": {"subject": "CN=web"}, "issuer": {"name": "Self"}});
    call("POST", "create")
        .and(body_partial_json(json!({"policy": policy})))
        .respond_with(reply(202, pending("inProgress")))
        .up_to_n_times(1)
        .expect(1)
        .mount(&server)
        .await;
    let token = program.run(&["start", "web", "CN=web", "Self"]).await.unwrap();
    Started { server, program, token }
}

/// The SDK speaks only HTTPS. Gives the address to call, and the certificate to trust.
async fn serve_tls(mock: SocketAddr) -> (SocketAddr, String) {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let (chain, key) = (vec![made.cert.der().clone()], made.signing_key.into());
    let config = ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into());
    let config = config.with_safe_default_protocol_versions().unwrap();
    let config = config.with_no_client_auth().with_single_cert(chain, key);
    let acceptor = TlsAcceptor::from(Arc::new(config.unwrap()));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            let handshake = acceptor.accept(socket);
            tokio::spawn(async move {
                let (mut outer, mut inner) = (handshake.await?, TcpStream::connect(mock).await?);
                tokio::io::copy_bidirectional(&mut outer, &mut inner).await
            });
        }
    });
    (address, made.cert.pem())
}

impl Started {
    async fn answer_polls(&self, replies: impl IntoIterator<Item = ResponseTemplate>) {
        for reply in replies {
            let mock = call("GET", "pending").respond_with(reply);
            mock.up_to_n_times(1).expect(1).mount(&self.server).await;
        }
    }

    async fn expect_cancels(&self, times: u64) {
        call("PATCH", "pending")
            .and(body_json(json!({"cancellation_requested": true})))
            .respond_with(status_with("inProgress", "cancellation_requested", json!(true)))
            .expect(times)
            .mount(&self.server)
            .await;
    }
}

fn call(verb: &str, action: &str) -> MockBuilder {
    let authorized = header("authorization", "Bearer test");
    Mock::given(method(verb)).and(path(format!("/certificates/web/{action}"))).and(authorized)
}

fn pending(status: &str) -> Value {
    json!({
        "id": "https://vault.example/certificates/web/pending", "issuer": {"name": "Self"},
        "cancellation_requested": false, "status": status, "request_id": "r1",
    })
}

fn status(word: &str) -> ResponseTemplate {
    reply(200, pending(word))
}

fn status_with(word: &str, field: &str, value: Value) -> ResponseTemplate {
    let mut body = pending(word);
    body[field] = value;
    reply(200, body)
}

fn completed() -> ResponseTemplate {
    status_with("completed", "target", json!("https://vault.example/certificates/web"))
}

fn refusal(status: u16, code: &str) -> ResponseTemplate {
    reply(status, json!({"error": {"code": code, "message": format!("Refused as {code}.")}}))
}

#[tokio::test]
async fn another_process_waits_for_the_result() {
    let it = start().await;
    it.answer_polls([status("InProgress"), status("inProgress"), completed()]).await;
    assert_eq!(it.program.wait(&it.token).await.outcome, SUCCEEDED);
}

#[tokio::test]
async fn a_refused_start_gives_no_token() {
    let it = start().await;
    call("POST", "create").respond_with(refusal(409, "Forbidden")).mount(&it.server).await;
    let error = it.program.run(&["start", "web", "CN=web", "Self"]).await.unwrap_err();
    assert!(error.contains("Refused as Forbidden."), "{error}");
}

#[tokio::test]
async fn another_process_cancels() {
    let it = start().await;
    it.expect_cancels(1).await;
    it.answer_polls([status("inProgress")]).await;
    it.program.run(&["cancel", &it.token]).await.unwrap();
    for spelling in ["cancelled", "canceled"] {
        it.answer_polls([status(spelling)]).await;
        assert_eq!(it.program.wait(&it.token).await.outcome, CANCELED);
    }
}

#[tokio::test]
async fn a_failure_has_the_reason() {
    let it = start().await;
    let error = json!({"code": "Certificate issuer error", "message": "The issuer declined."});
    it.answer_polls([status_with("failed", "error", error)]).await;
    assert_eq!(it.program.wait(&it.token).await.outcome, "Error: Failed: The issuer declined.");
}

#[tokio::test]
async fn transient_errors_are_outlasted() {
    let mut it = start().await;
    // The SDK makes three tries before the glue hears of a fault.
    it.answer_polls(vec![refusal(429, "Throttled"); 3]).await;
    it.answer_polls([completed()]).await;
    let waited = it.program.wait(&it.token).await;
    waited.assert_retried(&["Throttled"]);
    assert_eq!(waited.outcome, SUCCEEDED);
    it.program.outlasts_a_refused_connection("AZURE_KEYVAULT_URL", "https", &it.token).await;
}

#[tokio::test]
async fn a_final_error_ends_the_wait_and_not_the_job() {
    let it = start().await;
    it.answer_polls([refusal(403, "Forbidden"), completed()]).await;
    it.program.wait(&it.token).await.assert_unknown("Forbidden");
    assert_eq!(it.program.wait(&it.token).await.outcome, SUCCEEDED);
}

#[tokio::test]
async fn an_unknown_status_is_no_ending() {
    let it = start().await;
    it.answer_polls([status("paused")]).await;
    it.program.wait(&it.token).await.assert_unknown("paused");
}

#[tokio::test]
async fn a_later_request_is_neither_reported_nor_canceled() {
    let it = start().await;
    it.expect_cancels(0).await;
    let later = |word| status_with(word, "request_id", json!("r2"));
    it.answer_polls([later("inProgress"), later("completed")]).await;
    assert!(it.program.run(&["cancel", &it.token]).await.unwrap_err().contains("replaced"));
    it.program.wait(&it.token).await.assert_unknown("replaced");
}
