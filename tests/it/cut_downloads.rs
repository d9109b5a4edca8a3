//! A download whose body is cut goes on, begins again or fails, and never joins two versions.

use std::io::Write;

use lro::{Client, ErrorKind, Result};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
};

use crate::{fake::*, files::*};

#[tokio::test(start_paused = true)]
async fn a_cut_or_a_stall_goes_on_from_its_byte() -> Result<()> {
    for at in [1, 70_000] {
        let replies = [
            file(LONG, 1).cut_after(at),
            status(503),
            part(LONG, 1, at).stalled_after(100_000),
            status(429).header("Retry-After", "90"),
            part(LONG, 1, at + 100_000),
        ];
        for fake in [export(replies.clone()), at_location(replies)] {
            assert!(download(&fake.client()).await? == bytes(LONG, 1));
            assert_eq!(fake.values("range").pop(), Some(format!("bytes={}-", at + 100_000)));
            assert_eq!(fake.values("if-range").pop().unwrap(), "\"1\"");
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_stream_ends_in_an_error_where_a_file_begins_again() -> Result<()> {
    let (cut, new) = (file(LONG, 1).cut_after(70_000), || file(LONG, 2));
    let tagged = |etag| status(200).header("ETag", etag).body(bytes(LONG, 1)).cut_after(70_000);
    let without_total = status(206)
        .header("ETag", "\"1\"")
        .header("Content-Range", "bytes 70000-70000/*")
        .body("x");
    let cases = [
        (vec![cut.clone(), new()], "changed"),
        (vec![cut.clone(), part(LONG, 2, 70_000), new()], "changed"),
        (vec![cut.clone(), part(LONG, 1, 69_999), new()], "cannot go on"),
        (vec![cut.clone(), part(LONG + 1, 1, 70_000), new()], "cannot go on"),
        (
            vec![cut.clone(), part(LONG, 1, 70_000).header("Content-Encoding", "br"), new()],
            "cannot",
        ),
        (vec![tagged("\"1\""), without_total, new()], "cannot go on"),
        (vec![cut.clone(), status(416), new()], "416"),
        (vec![cut.clone(), file(LONG, 1).cut_after(80_000), new()], "cannot go on"),
        (vec![tagged("W/\"1\""), new()], "cut after 70000 bytes"),
        (vec![tagged("\"1\"").header("Content-Encoding", "br"), new()], "cut after"),
        (vec![file(LONG, 1).body(bytes(70_000, 1)), new()], "changed"),
    ];
    for (replies, why) in cases {
        let fake = export(replies.clone());
        let outcome = download(&fake.client()).await.map(drop);
        let error = outcome.unwrap_err();
        let message = error.to_string();
        assert!(message.contains("succeeded") && message.contains(why), "{message}");
        assert!(!error.is_final() && !error.is_transient());
        let again = export([new()]).client().resume::<()>(error.token().unwrap())?;
        assert!(read_all(again.download()).await? == bytes(LONG, 2));

        let folder = Folder::new();
        assert_eq!(
            export(replies).poller().await.download().save(folder.file()).await?,
            LONG as u64
        );
        assert!(folder.saved() == Some(bytes(LONG, 2)), "{why}");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_part_that_was_not_asked_for_is_not_the_file() {
    for reply in [part(LONG, 1, 5), status(206).body("x")] {
        let outcome = download(&export([reply]).client()).await.map(drop);
        assert_error(outcome, ErrorKind::Protocol, &["only a part"]);
    }
}

#[tokio::test]
async fn save_begins_again_after_a_cut_deflate_body_at_a_service_with_ranges() -> Result<()> {
    let mut packed = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(&bytes(LONG, 1)).unwrap();
    let (packed, listener) =
        (packed.finish().unwrap(), TcpListener::bind("127.0.0.1:0").await.unwrap());
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        for turn in 0.. {
            let (mut socket, mut request) = (listener.accept().await.unwrap().0, [0; 4096]);
            let length = socket.read(&mut request).await.unwrap();
            let request = String::from_utf8_lossy(&request[..length]);
            let first = request.split_once("bytes=").map(|it| it.1.split_once('-').unwrap().0);
            let (first, total) = (first.map_or(0, |it| it.parse().unwrap()), packed.len());
            let line = match first {
                0 => "200 OK".into(),
                _ => format!("206 Partial\r\nContent-Range: bytes {first}-{}/{total}", total - 1),
            };
            let head = format!(
                "HTTP/1.1 {line}\r\nETag: \"1\"\r\nContent-Encoding: deflate\r\nConnection: close\r\nContent-Length: {}\r\n\r\n",
                total - first
            );
            let end = if turn == 0 { 200_000 } else { total };
            _ = socket.write_all(&[head.as_bytes(), &packed[first..end]].concat()).await;
        }
    });
    let folder = Folder::new();
    Client::builder(url).build()?.attach_url::<()>("/file")?.download().save(folder.file()).await?;
    assert!(folder.saved() == Some(bytes(LONG, 1)));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_204_after_a_cut_is_not_an_empty_file() {
    let (fake, folder) = (export([file(LONG, 1).cut_after(70_000), status(204)]), Folder::new());
    let outcome = fake.poller().await.download().save(folder.file()).await;
    assert!(assert_error(outcome, ErrorKind::Protocol, &["204"]).token().is_some());
    assert!(folder.saved().is_none());
}
