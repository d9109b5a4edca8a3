//! Takes over operations from the tokens that @azure/core-lro 3 gives with `serialize()`.
//!
//!     cargo run --example from_javascript

use lro::{
    Client, Error, FromResponse, HttpPoller, Protocol, Result,
    protocol::FinalStateVia,
    serde_json::{Value, json},
};
use wiremock::{Mock, MockServer, ResponseTemplate, matchers::path};

async fn take_over<T: FromResponse>(client: &Client, token: &str) -> Result<HttpPoller<T>> {
    let token: Value = token.parse().map_err(Error::other)?;
    let config = |pointer| token["state"]["config"].pointer(pointer).and_then(Value::as_str);
    let need = |pointer| config(pointer).ok_or_else(|| Error::other(format!("no {pointer}")));
    let polled = config("/operationLocation")
        .ok_or_else(|| Error::other("it ended at once, and the token's `state` says how"))?;

    // This is the start's reply, as far as the token remembers it.
    let (reply, azure) = (http::Response::builder().status(202), Protocol::azure());
    let (reply, protocol) = match (need("/metadata/mode")?, config("/resourceLocation")) {
        ("OperationLocation", Some(result)) => (
            reply.header("Operation-Location", polled).header("Location", result),
            azure.final_state_via(FinalStateVia::Location),
        ),
        ("OperationLocation", None) => (
            reply.header("Operation-Location", polled),
            azure.final_state_via(FinalStateVia::OperationLocation),
        ),
        _ => (reply.header("Location", polled), azure),
    };
    let method = need("/requestMethod")?.to_uppercase().parse().map_err(Error::other)?;
    let reply = reply.body("").map_err(Error::other)?;
    client.with_protocol(protocol).adopt(method, need("/initialRequestUrl")?, reply).await
}

#[tokio::main]
async fn main() -> Result<()> {
    let service = mock_service().await;
    let client = Client::builder(service.uri()).build()?;
    let url = |path: &str| format!("{}{path}", service.uri());

    // The start's method, how JavaScript polls, what it polls, and where it expects the result.
    for (method, mode, polled, result_at, name) in [
        ("PUT", "OperationLocation", "/monitor", Some("/widget"), "the widget"),
        ("POST", "OperationLocation", "/monitor", Some("/report"), "the report"),
        ("POST", "OperationLocation", "/monitor", None, "in the monitor"),
        ("PATCH", "OperationLocation", "/monitor", Some("/report"), "the report"),
        ("PUT", "OperationLocation", "/monitor", None, "in the monitor"),
        ("POST", "ResourceLocation", "/report", None, "the report"),
        ("PUT", "Body", "/widget", None, "the widget"),
    ] {
        let config = json!({
            "metadata": { "mode": mode },
            "operationLocation": url(polled),
            "resourceLocation": result_at.map(url),
            "initialRequestUrl": url("/widget"),
            "requestMethod": method,
        });
        let token = json!({ "state": { "status": "running", "config": config } }).to_string();
        let result: Value = take_over(&client, &token).await?.await?;
        println!("{method}, {mode}: {result}");
        assert_eq!(result["name"], name);
    }
    Ok(())
}

async fn mock_service() -> MockServer {
    let service = MockServer::start().await;
    for (route, body) in [
        ("/monitor", json!({ "status": "Succeeded", "result": { "name": "in the monitor" } })),
        (
            "/widget",
            json!({ "name": "the widget", "properties": { "provisioningState": "Succeeded" } }),
        ),
        ("/report", json!({ "name": "the report" })),
    ] {
        let reply = ResponseTemplate::new(200).set_body_json(body);
        Mock::given(path(route)).respond_with(reply).mount(&service).await;
    }
    service
}

#[test]
fn it_runs_to_the_end() {
    main().unwrap();
}
