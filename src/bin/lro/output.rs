//! The result as a file or as items, for `-o` and `--items`.

use std::{io, path::Path, pin::pin};

use futures_util::{Stream, TryStreamExt};
use lro::{Error, ErrorKind, HttpPoller, Response, Result};
use serde_json::value::RawValue;

use super::{
    args::Output,
    part_file::PartFile,
    report::{Reporter, one_line},
    sink::Sink,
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
    if path.is_none() {
        reporter.make_way_for_data();
    }
    let mut sink = Sink::open(path).await.map_err(unsaved)?;
    while let Ok(Some(bytes)) = next {
        (sink, next) = sink.write_before(bytes.as_ref(), data.try_next()).await.map_err(unsaved)?;
    }
    sink.close(next.is_ok()).await.map_err(unsaved)?;
    next.map(drop)
}

fn unwritable(path: Option<&Path>, cause: io::Error) -> Error {
    let place = path.map_or("to standard output".into(), Path::to_string_lossy);
    Error::new(ErrorKind::Other, format_args!("cannot write {place}")).with_source(cause)
}
