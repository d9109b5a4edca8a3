//! Waits for an operation in a program with no async `main`. It needs the feature `blocking`.
//!
//!     cargo run --example blocking

#[path = "support/maps.rs"]
mod maps;

use lro::{Client, blocking::Wait, serde_json::Value};

fn main() -> lro::Result<()> {
    // The mock service is async, and `wait` runs any such future.
    let service = async { Ok(maps::start().await) }.wait()?;

    let client =
        Client::builder(service.uri()).api_key_query("subscription-key", maps::KEY).build()?;
    let upload = client.post("/mapData?api-version=2.0&dataFormat=zip").body(vec![0; 4096]);
    let poller = client.begin::<Value>(upload).wait()?;
    let metadata =
        poller.on_progress(|step| println!("{} {:?}", step.status(), step.percent())).wait()?;

    assert_eq!(metadata["sizeInBytes"], 4096);
    println!("uploaded as {}", metadata["udid"]);
    Ok(())
}

#[test]
fn it_runs_to_the_end() {
    main().unwrap();
}
