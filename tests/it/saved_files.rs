//! A file appears only when it is whole.

use lro::{ErrorKind, Result, blocking::Wait};
use tokio::time::timeout;

use crate::{fake::*, files::*};

#[tokio::test(start_paused = true)]
async fn an_older_file_stays_until_the_new_one_is_whole() -> Result<()> {
    let folder = Folder::new();
    std::fs::write(folder.file(), "older").unwrap();
    let always_cut = export([status(200).body(bytes(3 << 20, 1)).cut_after(2 << 20)]);
    let outcome = always_cut.poller().await.download().save(folder.file()).await;
    assert!(assert_error(outcome, ErrorKind::Transport, &["gave up"]).token().is_some());
    let failed =
        Fake::monitor([says("Failed")]).poller().await.download().save(folder.file()).await;
    assert!(assert_error(failed, ErrorKind::Failed, &[]).token().is_none());
    let stalled = export([file(3 << 20, 1).stalled_after(2 << 20)]).poller().await;
    assert!(timeout(secs(9.0), stalled.download().save(folder.file())).await.is_err());
    let mut begun = export([file(LONG, 1)]).poller().await.download();
    begun.try_next().await?;
    assert_error(begun.save(folder.file()).await, ErrorKind::InvalidInput, &["partly read"]);
    assert_eq!(folder.saved().unwrap(), b"older");
    Ok(())
}

#[cfg(target_os = "linux")]
#[tokio::test(start_paused = true)]
async fn a_full_disk_or_a_wrong_path_is_an_error_that_keeps_the_token() {
    let folder = Folder::new();
    let cases = [
        ("/dev/full".into(), "No space left", 3),
        (folder.0.join("no/such"), "No such file", 1),
        (folder.0.clone(), "directory", 1),
    ];
    for (path, cause, requests) in cases {
        let fake = export([file(LONG, 1)]);
        let outcome = fake.poller().await.download().save(path).await;
        assert!(
            assert_error(outcome, ErrorKind::Other, &["cannot write", cause]).token().is_some()
        );
        assert_eq!(fake.seen().len(), requests);
    }
}

#[cfg(unix)]
#[tokio::test(start_paused = true)]
async fn a_link_and_the_permissions_of_an_older_file_stay() -> Result<()> {
    use std::{
        fs,
        os::unix::fs::{PermissionsExt, symlink},
    };
    let (folder, links) = (Folder::new(), Folder::new());
    fs::write(folder.file(), "older").unwrap();
    fs::set_permissions(folder.file(), PermissionsExt::from_mode(0o600)).unwrap();
    symlink(folder.file(), links.file()).unwrap();
    export([file(9, 1)]).poller().await.download().save(links.file()).await?;
    assert_eq!(folder.saved(), Some(bytes(9, 1)));
    assert_eq!(fs::metadata(folder.file()).unwrap().permissions().mode() & 0o777, 0o600);
    Ok(())
}

#[test]
fn it_works_without_an_async_main() -> Result<()> {
    let (folder, client) = (Folder::new(), export([file(LONG, 1)]).client());
    client.attach_url::<()>("/file")?.download().save(folder.file()).wait()?;
    assert!(folder.saved() == Some(bytes(LONG, 1)));
    assert!(client.attach_url::<()>("/file")?.download().try_next().wait()?.is_some());
    Ok(())
}
