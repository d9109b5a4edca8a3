//! A result that comes in pages.

use lro::{Client, ErrorKind, Result};
use serde_json::json;

use crate::fake::*;

fn page(items: &[u8], next: &str) -> Reply {
    ok(json!({ "value": items, "nextLink": next }))
}

fn query(first: Reply) -> Fake {
    let ending = ok(json!({ "status": "Succeeded", "resourceLocation": "/rows/1" }));
    Fake::monitor([ending]).on("GET /rows/1", [first])
}

/// The items, and how the stream ended.
async fn read(client: Client) -> (Vec<u8>, Result<()>) {
    let mut items = client.begin(client.post("/jobs")).await.unwrap().items("/value");
    let mut all = Vec::new();
    loop {
        match items.try_next().await {
            Ok(Some(item)) => all.push(item),
            end => return (all, end.map(|_| ())),
        }
    }
}

#[tokio::test(start_paused = true)]
async fn pages_outlast_faults_and_may_be_empty() {
    let fake = query(page(&[1, 2], "2"))
        .on("GET /rows/2", [vec![status(503); 6], vec![dropped(), page(&[], "3")]].concat())
        .on("GET /rows/3", [ok(json!({ "value": [3], "nextLink": null }))]);
    let (items, end) = read(fake.client()).await;
    assert_eq!((items, end.unwrap()), (vec![1, 2, 3], ()));
}

#[tokio::test(start_paused = true)]
async fn a_link_that_repeats_is_an_error_after_the_items_before_it() {
    let fake = query(page(&[1], "/rows/2")).on("GET /rows/2", [page(&[2], "/rows/1")]);
    let (items, end) = read(fake.client()).await;
    assert_eq!(items, [1, 2]);
    assert_error(end, ErrorKind::Protocol, &["repeats", "/rows/1"]);
}

#[tokio::test(start_paused = true)]
async fn a_page_on_another_origin_gets_no_credentials() {
    let fake = query(page(&[1], "https://other.test/2"))
        .on("GET https://other.test/2", [page(&[2], "https://home.test/3")])
        .on("GET /3", [page(&[3], "")]);
    let (items, end) = read(fake.builder().api_key_header("key", "k").build().unwrap()).await;
    assert_eq!((items, end.unwrap()), (vec![1, 2, 3], ()));
    assert_eq!(fake.values("key"), ["k", "k", "k", "", "k"]);
}

#[tokio::test(start_paused = true)]
async fn a_failure_or_a_page_without_a_list_is_an_error() {
    assert_error(read(Fake::monitor([says("Failed")]).client()).await.1, ErrorKind::Failed, &[]);
    let fake = query(ok(json!({ "rows": [1] })));
    assert_error(read(fake.client()).await.1, ErrorKind::Decode, &["`/value`"]);
    let fake = query(page(&[1], "2")).on("GET /rows/2", [status(403)]);
    assert_error(read(fake.client()).await.1, ErrorKind::Http, &["next page", "403"]);
}
