//! Waiting on an operation that something else started.

use lro::{ErrorKind, Protocol, Result, protocol::Cancel, reqwest::Method};
use serde_json::{Value, json};

use crate::{descriptions::api, fake::*};

#[tokio::test(start_paused = true)]
async fn an_azure_url_may_be_a_monitor_a_location_or_a_resource() -> Result<()> {
    let resource = |state| json!({ "id": "/t", "properties": { "provisioningState": state } });
    let cases = [
        ([says("Warming"), ok(json!({ "status": "DONE", "result": 1 }))], json!(1)),
        ([says("Running"), says("Succeeded").header("Resource-Location", "/r")], json!(2)),
        ([status(202), ok(json!({ "pages": 3 }))], json!({ "pages": 3 })),
        ([ok(resource("Creating")), ok(resource("Succeeded"))], resource("Succeeded")),
    ];
    for (polls, result) in cases {
        let fake = Fake::new().on("GET /op", polls).on("GET /r", [ok(2.into())]);
        assert_eq!(fake.client().attach_url::<Value>("/op")?.await?, result);
        assert_eq!(fake.times()[..2], [0, 250]);
    }
    let other_kind = Fake::new().on("GET /op", [ok(json!({ "state": "RUNNING" }))]);
    assert_error(
        other_kind.client().attach_url::<()>("/op")?.await,
        ErrorKind::Protocol,
        &["RUNNING"],
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn each_protocol_in_code_can_cancel_from_the_url_alone() -> Result<()> {
    let cases = [
        (Protocol::azure(), "POST /op:cancel?code=c", says("Canceled")),
        (
            Protocol::google(),
            "POST /op:cancel?code=c",
            ok(json!({ "done": true, "error": { "code": 1 } })),
        ),
        (
            Protocol::durable(),
            "POST /op/terminate?code=c&reason=canceled",
            ok(json!({ "runtimeStatus": "Terminated" })),
        ),
        (Protocol::fhir(), "DELETE /op?code=c", status(404)),
    ];
    for (protocol, cancel, last) in cases {
        let fake = Fake::new().on(cancel, [status(202)]).on("GET /op?code=c", [last]);
        let token =
            fake.client().with_protocol(protocol).attach_url::<()>("/op?code=c")?.token()?;
        let poller = fake.client().resume::<()>(&token)?;
        poller.handle().cancel().await?;
        assert_error(poller.await, ErrorKind::Canceled, &[]);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_url_that_has_shown_itself_a_resource_is_not_canceled() -> Result<()> {
    let fake = Fake::new().on("GET /t", [ok(json!({ "provisioningState": "Creating" }))]);
    let client = fake.client().with_protocol(Protocol::azure().cancel(Cancel::new(Method::DELETE)));
    let mut poller = client.attach_url::<()>("/t")?;
    poller.poll().await?;
    assert_error(poller.handle().cancel().await, ErrorKind::Unsupported, &["resource"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn what_is_missing_is_named() {
    let client = Fake::new().client();
    assert_error(client.attach::<()>(), ErrorKind::InvalidInput, &["URL to poll"]);
    assert_error(client.attach_url::<()>("ftp://a/b"), ErrorKind::InvalidInput, &["only http"]);
    assert_error(
        client.with_protocol(api(json!({}))).attach::<()>(),
        ErrorKind::InvalidInput,
        &["`id`"],
    );
}
