//! A result that comes in pages.

use futures_util::TryStreamExt;
use lro::{Client, ErrorKind, Response, Result};
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use crate::{built_ins::following, descriptions::*, fake::*};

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

#[tokio::test(start_paused = true)]
async fn a_relative_link_after_a_start_that_ended_is_resolved_against_the_start() -> Result<()> {
    let fake = Fake::new()
        .on("POST /jobs", [page(&[1], "?page=2")])
        .on("GET /jobs?page=2", [page(&[2], "")]);
    let token = fake.poller().await.token()?;
    assert_eq!(read(fake.client()).await.0, [1, 2]);
    let items: Vec<u8> = fake.client().resume(&token)?.default_items::<u8>().try_collect().await?;
    assert_eq!(items, [1, 2]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_stop_ends_the_wait_for_a_later_page() -> Result<()> {
    for by_handle in [true, false] {
        let client = query(page(&[1], "2")).on("GET /rows/2", [status(503)]).client();
        let (poller, began) =
            (client.begin::<Response>(client.post("/jobs")).await?, Instant::now());
        let handle = poller.handle();
        let poller = poller.stop_when(sleep(secs(if by_handle { 99.0 } else { 9.0 })));
        let stop = async {
            sleep(secs(9.0)).await;
            by_handle.then(|| handle.stop_waiting())
        };
        let (items, _) = tokio::join!(poller.default_items::<u8>().try_collect::<Vec<_>>(), stop);
        assert!(assert_error(items, ErrorKind::Stopped, &["succeeded"]).token().is_some());
        assert_eq!(began.elapsed(), secs(9.0));
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_link_header_names_the_next_page() {
    let cases = [
        (r#"</9>; rel="last", </rows/2?a,b>; REL="prev Next""#, &[1, 2][..]),
        (r#"</9>; title="a, <b>; rel=next"; rel=last,<2?a,b>;rel=next"#, &[1, 2]),
        (r#"</9>; rel="next-archive", <"#, &[1]),
    ];
    for (link, items) in cases {
        let first = page(&[1], "").header("Link", "</0>; rel=first").header("Link", link);
        let (read, end) = read(query(first).on("GET /rows/2?a,b", [page(&[2], "")]).client()).await;
        assert_eq!((&read[..], end.unwrap()), (items, ()), "{link}");
    }
}

#[tokio::test(start_paused = true)]
async fn more_without_a_way_to_it_is_an_error_after_the_items() {
    for name in ["nextPageToken", "next_page_token", "NextToken", "has_more"] {
        let [more, none] =
            if name == "has_more" { [json!(true), json!(false)] } else { [json!("x"), json!("")] };
        let (items, end) = read(query(ok(json!({ "value": [1], name: more }))).client()).await;
        assert!(items == [1] && assert_error(end, ErrorKind::Protocol, &[name]).token().is_some());
        read(query(ok(json!({ "value": [1], name: none }))).client()).await.1.unwrap();
    }
}

fn by_cursor(pages: impl IntoIterator<Item = Reply>) -> (Fake, Client) {
    let next = json!({ "method": "POST", "url": "/rows", "json": { "after": "{cursor}" } });
    let described = json!({ "first": "/rows", "items": "/rows", "cursor": "/after", "next": next });
    let first = ok(json!({ "rows": [0], "value": [1], "after": 5 }));
    let fake = job([state("ok")]).on("GET /rows", [first]).on("POST /rows", pages);
    let client = fake.client().with_protocol(api(json!({ "pages": described })));
    (fake, client)
}

#[tokio::test(start_paused = true)]
async fn a_description_pages_by_cursor_and_a_callers_pointer_comes_first() -> Result<()> {
    let pages =
        || [status(503), ok(json!({ "after": "a" })), ok(json!({ "rows": [2], "after": "" }))];
    assert_eq!(read(by_cursor(pages()).1).await.0, [1, 2]);
    let (fake, client) = by_cursor(pages());
    let items: Vec<u8> =
        client.begin(client.post("/jobs")).await?.default_items::<u8>().try_collect().await?;
    assert_eq!(items, [0, 2]);
    let bodies: Vec<_> = fake.seen().into_iter().skip(4).map(|it| it.body).collect();
    assert_eq!(bodies, [r#"{"after":5}"#, r#"{"after":"a"}"#]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_cursor_that_repeats_or_a_page_that_is_not_json_is_an_error() {
    let cases = [
        (ok(json!({ "after": 5 })), ErrorKind::Protocol, "repeats"),
        (status(200), ErrorKind::Decode, "no list"),
        (status(200).body("Back soon"), ErrorKind::Decode, "Back soon"),
        (status(200).body("{\"rows\":[2]}\n{\"rows\":[3]}"), ErrorKind::Decode, "no list"),
    ];
    for (page, kind, mention) in cases {
        let (items, end) = read(by_cursor([page]).1).await;
        assert!(items == [1] && assert_error(end, kind, &[mention]).token().is_some());
    }
}

#[tokio::test(start_paused = true)]
async fn the_built_in_tables_give_all_their_rows() -> Result<()> {
    let statement = |result| ok(json!({ "status": { "state": "SUCCEEDED" }, "result": result }));
    let link = json!({ "next_chunk_internal_link": "/chunks/2" });
    let rows = "GET /bigquery/v2/projects/p/queries/7?location=EU";
    let fake = Fake::new()
        .on(
            "GET /api/2.0/sql/statements/7",
            [
                statement(json!({ "data_array": [1], "next_chunk_internal_link": "/chunks/1" })),
                statement(json!({ "external_links": [link] })),
            ],
        )
        .on("GET /chunks/1", [ok(json!({ "data_array": [2] }))])
        .on("GET /chunks/2", [ok(json!({ "external_links": [2] }))])
        .on(
            "GET /bigquery/v2/projects/p/jobs/7?location=EU",
            [ok(json!({ "status": { "state": "DONE" } }))],
        )
        .on(rows, [ok(json!({ "rows": [1], "pageToken": "a=" }))])
        .on(&format!("{rows}&pageToken=a%3D"), [ok(json!({ "rows": [2] }))]);
    for (name, first) in
        [("databricks-sql", json!(1)), ("databricks-sql", link), ("bigquery-job", json!(1))]
    {
        let client = following(&fake, name)?.with_variable("id", 7).with_variable("project", "p");
        let items = client.with_variable("location", "EU").attach()?.default_items();
        assert_eq!(items.try_collect::<Vec<Value>>().await?, [first, json!(2)]);
    }
    Ok(())
}

async fn items(poller: lro::HttpPoller<Response>) -> Result<Vec<Value>> {
    poller.default_items().try_collect().await
}

#[tokio::test(start_paused = true)]
async fn a_token_keeps_the_way_to_the_next_page_if_the_link_echoes_the_key() -> Result<()> {
    let key = "s3cr3t-key-0123456789";
    let first =
        ok(json!({ "value": [1] })).header("Link", format!("</page2?key={key}>; rel=\"next\""));
    let fake = Fake::new()
        .on(&format!("POST /jobs?key={key}"), [redirect(202, "/rows")])
        .on(&format!("GET /rows?key={key}"), [first])
        .on(&format!("GET /page2?key={key}"), [status(400), ok(json!({ "value": [2] }))]);
    let client = fake.builder().api_key_query("key", key).build()?;
    let error = items(client.begin(client.post("/jobs")).await?).await.unwrap_err();
    assert_eq!(items(client.resume(error.token().unwrap())?).await?, [1, 2]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_token_keeps_the_base_of_a_relative_link_after_a_redirect() -> Result<()> {
    let fake = Fake::new()
        .on("POST /jobs", [redirect(202, "/ops/1")])
        .on("GET /ops/1", [redirect(302, "/rows")])
        .on("GET /rows", [ok(json!({ "value": [1], "nextLink": "?page=2" }))])
        .on("GET /rows?page=2", [status(400), ok(json!({ "value": [2] }))])
        .on("GET /ops/1?page=2", [status(400)]);
    let client = fake.client();
    let error = items(client.begin(client.post("/jobs")).await?).await.unwrap_err();
    assert_eq!(items(client.resume(error.token().unwrap())?).await?, [1, 2]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_token_leads_past_a_later_pages_lapsed_link() -> Result<()> {
    let page = |link: &str| done(json!({ "value": [1], "nextLink": link }));
    let (old, new) = ("https://far.test/p2?sig=old", "https://far.test/p2?sig=new");
    let fake = Fake::monitor([page(old), page(new)])
        .on(&format!("GET {old}"), [status(403)])
        .on(&format!("GET {new}"), [ok(json!({ "value": [2] }))]);
    let client = fake.client();
    let error = items(client.begin(client.post("/jobs")).await?).await.unwrap_err();
    assert_eq!(items(client.resume(error.token().unwrap())?).await?, [1, 2]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn under_pages_without_items_a_page_may_lack_its_list() -> Result<()> {
    let protocol = api(json!({ "pages": { "cursor": "/c", "next": "GET /rows{?cursor}" } }));
    let fake = job([ok(json!({ "s": "ok", "value": [1], "c": "a" }))])
        .on("GET /rows?cursor=a", [ok(json!({}))]);
    let client = fake.client().with_protocol(protocol);
    assert_eq!(items(client.begin(client.post("/jobs")).await?).await?, [1]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_sign_of_more_beside_an_inline_result_is_not_lost() -> Result<()> {
    for more in [json!({ "nextPageToken": "a" }), json!({ "nextLink": "/page2" })] {
        let mut report = json!({ "status": "Succeeded", "result": [1] });
        report.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        let client = Fake::monitor([ok(report)]).on("GET /page2", [ok(json!([2]))]).client();
        let rows = client.begin(client.post("/jobs")).await?.items::<Value>("");
        let outcome = rows.try_collect::<Vec<_>>().await;
        assert!(outcome.as_ref().map_or(true, |all| all.len() == 2), "{more}: {outcome:?}");
    }
    Ok(())
}
