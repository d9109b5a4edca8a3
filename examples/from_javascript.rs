//! Takes over operations from the tokens that @azure/core-lro 3 gives with `serialize()`.
//!
//!     cargo run --example from_javascript

use lro::{
    Client, Error, FromResponse, HttpPoller, Result,
    serde_json::{Value, json},
};
use wiremock::{Mock, MockServer, ResponseTemplate, matchers::path};

async fn take_over<T: FromResponse>(client: &Client, token: &str) -> Result<HttpPoller<T>> {
    let token: Value = token.parse().map_err(Error::other)?;
    let config = |pointer| token["state"]["config"].pointer(pointer).and_then(Value::as_str);
    let need = |pointer| {
        config(pointer).ok_or_else(|| Error::other(format!("the token has no {pointer}")))
    };

    // This is the start's reply, as far as the token remembers it.
    let mut reply = http::Response::builder().status(202);
    let polled = need("/operationLocation")?;
    reply = match need("/metadata/mode")? {
        "OperationLocation" => reply.header("Operation-Location", polled),
        _ => reply.header("Location", polled),
    };
    if let Some(result) = config("/resourceLocation") {
        reply = reply.header("Location", result);
    }
    let method = need("/requestMethod")?.to_uppercase().parse().map_err(Error::other)?;
    client.adopt(method, need("/initialRequestUrl")?, reply.body("").map_err(Error::other)?).await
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
