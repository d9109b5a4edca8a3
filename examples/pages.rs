//! Reads a result that comes in pages, item by item.
//!
//!     cargo run --example pages

use lro::{Client, serde_json::json};
use wiremock::{Mock, MockServer, Request, ResponseTemplate, matchers::any};

#[derive(serde::Deserialize)]
struct Row {
    number: u32,
}

#[tokio::main]
async fn main() -> lro::Result<()> {
    let service = MockServer::start().await;
    Mock::given(any()).respond_with(answer).mount(&service).await;
    let (client, mut numbers) = (Client::builder(service.uri()).build()?, Vec::new());

    let mut rows = client.begin(client.post("/queries")).await?.items::<Row>("/value");
    while let Some(row) = rows.try_next().await? {
        numbers.push(row.number);
    }

    assert_eq!(numbers, [0, 1, 2, 3, 4, 5]);
    println!("{} rows in 3 pages: {numbers:?}", numbers.len());
    Ok(())
}

/// A query whose result has three pages of two rows.
fn answer(request: &Request) -> ResponseTemplate {
    let body = match request.url.path().rsplit_once('/') {
        Some(("/pages", page)) => {
            let page: u32 = page.parse().unwrap_or_default();
            let next = (page < 2).then(|| format!("/pages/{}", page + 1));
            json!({ "value": [{ "number": 2 * page }, { "number": 2 * page + 1 }], "nextLink": next })
        }
        Some(("/operations", _)) => {
            json!({ "status": "Succeeded", "resourceLocation": "/pages/0" })
        }
        _ => {
            return ResponseTemplate::new(202).insert_header("Operation-Location", "/operations/1");
        }
    };
    ResponseTemplate::new(200).set_body_json(body)
}

#[test]
fn it_runs_to_the_end() {
    main().unwrap();
}
