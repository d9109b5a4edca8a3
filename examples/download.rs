//! Saves a result to a file, although its first link has lapsed.
//!
//!     cargo run --example download

use lro::{Client, serde_json::json};
use wiremock::{
    Mock, MockServer, ResponseTemplate,
    matchers::{method, query_param},
};

const LENGTH: usize = 5_000_000;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (service, _storage) = mock_export().await;
    let client = Client::builder(service.uri()).build()?;
    let path = std::env::temp_dir().join(format!("export-{}.bin", std::process::id()));

    let poller = client.begin::<()>(client.post("/exports")).await?;
    let length = poller.download().save(&path).await?;

    println!("saved {length} bytes to {}", path.display());
    assert!(std::fs::read(&path)? == [0xFF; LENGTH]);
    Ok(std::fs::remove_file(path)?)
}

/// A service whose export lies in a storage account, behind a signed link.
async fn mock_export() -> (MockServer, MockServer) {
    let (service, storage) = (MockServer::start().await, MockServer::start().await);
    let accepted = ResponseTemplate::new(202).insert_header("Operation-Location", "/operations/1");
    Mock::given(method("POST")).respond_with(accepted).mount(&service).await;
    let file = ResponseTemplate::new(200).set_body_bytes(vec![0xFF; LENGTH]);
    for (signature, reply) in [("old", ResponseTemplate::new(403)), ("new", file)] {
        let link = format!("{}/export?sig={signature}", storage.uri());
        let ending = json!({ "status": "Succeeded", "resourceLocation": link });
        let poll = Mock::given(method("GET"))
            .respond_with(ResponseTemplate::new(200).set_body_json(ending));
        poll.up_to_n_times(1).mount(&service).await;
        Mock::given(query_param("sig", signature)).respond_with(reply).mount(&storage).await;
    }
    (service, storage)
}

#[test]
fn it_runs_to_the_end() {
    main().unwrap();
}
