//! The result as a file or as items, for `-o` and `--items`.

use std::{
    io::{self, IsTerminal},
    path::Path,
    pin::pin,
};

use futures_util::{Stream, TryStreamExt};
use lro::{Error, ErrorKind, HttpPoller, Response, Result};
use serde_json::value::RawValue;

use super::{
    args::Output,
    part_file::PartFile,
    report::{
        Reporter,
        text::{Screen, one_line},
    },
    sink::{Sink, unwritable},
};

/// Finds a file that cannot be written, before a job is started for it.
pub fn check(output: &Output) -> Result<()> {
    output
        .path()
        .map_or(Ok(()), |path| PartFile::check(path).map_err(|cause| unwritable(Some(path), cause)))
}

pub async fn write(
    poller: HttpPoller<Response>,
    output: &Output,
    reporter: &Reporter,
) -> Result<()> {
    if output.wants_items() {
        let items = match &output.items_at {
            Some(pointer) => poller.items::<Box<RawValue>>(pointer),
            None => poller.default_items(),
        };
        let mut count = 0;
        let lines = items.map_ok(|item| {
            count += 1;
            reporter.items(count);
            one_line(&item) + "\n"
        });
        return copy(lines, output.path(), reporter).await;
    }
    let shown = reporter.clone();
    let download =
        poller.download().on_progress(move |bytes, length| shown.download(bytes, length));
    match output.path() {
        Some(path) => download.save(path).await.map(drop),
        None if io::stdout().is_terminal() => {
            let mut screen = Screen::new();
            copy(download.map_ok(|bytes| screen.show(&bytes)), None, reporter).await
        }
        None => copy(download, None, reporter).await,
    }
}

async fn copy(
    data: impl Stream<Item = Result<impl AsRef<[u8]>>>,
    path: Option<&Path>,
    reporter: &Reporter,
) -> Result<()> {
    let unsaved = |cause| {
        let message = "the operation succeeded, but its result could not be saved";
        Error::new(ErrorKind::Other, message).with_source(unwritable(path, cause))
    };
    let mut data = pin!(data);
    // The file is not made before there is something for it, so a killed wait leaves nothing.
    let mut next = Ok(data.try_next().await?);
    if path.is_none() && io::stdout().is_terminal() {
        reporter.stop_progress().await;
    }
    let mut sink = Sink::open(path).await.map_err(unsaved)?;
    while let Ok(Some(bytes)) = next {
        (sink, next) = sink.write_before(bytes.as_ref(), data.try_next()).await.map_err(unsaved)?;
    }
    sink.close(next.is_ok()).await.map_err(unsaved)?;
    next.map(drop)
}
