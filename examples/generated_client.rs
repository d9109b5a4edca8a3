//! Waits on the reply of a client that was generated from OpenAPI, here in progenitor's manner.
//!
//!     cargo run --example generated_client

use lro::{
    Client, Error, FromResponse, HttpPoller, Response, Result,
    reqwest::{self, Method},
    serde_json::{self, json},
};
use progenitor_client::ResponseValue;
use serde::{Deserialize, Serialize};
use wiremock::{Mock, MockServer, ResponseTemplate, matchers::method};

async fn adopt<T: FromResponse>(
    client: &Client,
    (method, path): (Method, &str),
    reply: ResponseValue<impl Serialize>,
) -> Result<HttpPoller<T>> {
    let body = serde_json::to_vec(&*reply).map_err(Error::other)?;
    client.adopt(method, path, Response::new(reply.status(), reply.headers(), body)).await
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let service = mock_service().await;
    let client = Client::builder(service.uri()).build()?;

    let reply = create_export(&service.uri()).await?;
    let rows: u32 = adopt(&client, (Method::POST, "/exports"), reply).await?.await?;

    println!("{rows} rows were exported");
    assert_eq!(rows, 120);
    Ok(())
}

#[derive(Serialize, Deserialize)]
struct Accepted {
    id: String,
    status: String,
}

/// This stands for a generated method. It gives the same type, with the body already decoded.
async fn create_export(base: &str) -> reqwest::Result<ResponseValue<Accepted>> {
    let reply = reqwest::Client::new().post(format!("{base}/exports")).send().await?;
    let (status, headers) = (reply.status(), reply.headers().clone());
    Ok(ResponseValue::new(reply.json().await?, status, headers))
}

async fn mock_service() -> MockServer {
    let service = MockServer::start().await;
    let accepted = ResponseTemplate::new(202)
        .insert_header("Operation-Location", "/operations/1")
        .set_body_json(json!({ "id": "1", "status": "NotStarted" }));
    let ending =
        ResponseTemplate::new(200).set_body_json(json!({ "status": "Succeeded", "result": 120 }));
    Mock::given(method("POST")).respond_with(accepted).mount(&service).await;
    Mock::given(method("GET")).respond_with(ending).mount(&service).await;
    service
}

#[test]
fn it_runs_to_the_end() {
    main().unwrap();
}
