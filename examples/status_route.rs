//! A server's two routes, which hand a sealed token to a browser. It needs the feature `seal`.
//!
//!     cargo run --example status_route

#[path = "support/maps.rs"]
mod maps;

use std::time::Duration;

use lro::{
    Client, Result, Seal,
    serde_json::{Value, json},
};

async fn start_route(client: &Client, user: &str) -> Result<Value> {
    let upload = client.post("/mapData?api-version=2.0&dataFormat=zip").body(vec![0; 4096]);
    let poller = client.with_seal_context(user).begin::<Value>(upload).await?;
    Ok(json!({ "token": poller.token()? }))
}

async fn status_route(client: &Client, user: &str, token: &str) -> Result<Value> {
    let poller = client.with_seal_context(user).status::<Value>(&token.parse()?).await?;
    if poller.status().is_final() {
        return Ok(json!({ "result": poller.await? }));
    }
    Ok(json!({ "status": poller.status(), "token": poller.token()? }))
}

#[tokio::main]
async fn main() -> Result<()> {
    let service = maps::start().await;
    // A real key is 32 random bytes from your store of secrets.
    let seal = Seal::new([7; 32]).expires_after(Duration::from_secs(3600));
    let client = Client::builder(service.uri())
        .api_key_query("subscription-key", maps::KEY)
        .seal(seal)
        .build()?;

    let (mut page, mut reloads) = (start_route(&client, "first-user").await?, 0);
    while let Some(token) = page["token"].as_str() {
        assert!(status_route(&client, "second-user", token).await.is_err());
        page = status_route(&client, "first-user", token).await?;
        reloads += 1;
        tokio::time::sleep(Duration::from_millis(10)).await;
    }

    assert_eq!(page["result"]["sizeInBytes"], 4096);
    let requests = service.received_requests().await.unwrap_or_default().len();
    println!("{reloads} reloads of the page made {requests} requests to the service");
    Ok(())
}

#[test]
fn it_runs_to_the_end() {
    main().unwrap();
}
