//! The result as a file or as items, for `-o` and `--items`.

use std::{
    io::{self, BufWriter, Write},
    path::Path,
};

use lro::{Error, ErrorKind, HttpPoller, Response, Result};
use serde_json::value::RawValue;

use super::{
    args::Output,
    part_file::PartFile,
    report::{Reporter, one_line},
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
    let path = output.path();
    let unsaved = |cause| {
        let message = "the operation succeeded, but its result could not be saved";
        Error::new(ErrorKind::Other, message).with_source(unwritable(path, cause))
    };
    if output.wants_items() {
        let mut items = match &output.items_at {
            Some(pointer) => poller.items::<Box<RawValue>>(pointer),
            None => poller.default_items(),
        };
        // The file is not made before there is something for it, so a killed wait leaves nothing.
        let mut next = items.try_next().await?;
        let mut sink = Sink::open(path, reporter).map_err(unsaved)?;
        for count in 1.. {
            let Some(item) = next else { break };
            writeln!(sink.writer(), "{}", one_line(&item)).map_err(unsaved)?;
            reporter.items(count);
            next = sink.flushing_unless_ready(items.try_next()).await.map_err(unsaved)??;
        }
        return sink.finish().map_err(unsaved);
    }
    let shown = reporter.clone();
    let mut download =
        poller.download().on_progress(move |bytes, length| shown.download(bytes, length));
    if let Some(path) = path {
        return download.save(path).await.map(drop);
    }
    download.content_length().await?;
    let mut sink = Sink::open(None, reporter).map_err(unsaved)?;
    while let Some(bytes) =
        sink.flushing_unless_ready(download.try_next()).await.map_err(unsaved)??
    {
        sink.writer().write_all(&bytes).map_err(unsaved)?;
    }
    sink.finish().map_err(unsaved)
}

enum Sink {
    File(PartFile),
    Stdout(BufWriter<io::Stdout>),
}

impl Sink {
    fn open(path: Option<&Path>, reporter: &Reporter) -> io::Result<Self> {
        let Some(path) = path else {
            reporter.make_way_for_data();
            return Ok(Self::Stdout(BufWriter::with_capacity(64 * 1024, io::stdout())));
        };
        PartFile::create(path).map(Self::File)
    }

    fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::File(file) => file,
            Self::Stdout(stdout) => stdout,
        }
    }

    /// A reader gets what there is before the command waits for more.
    async fn flushing_unless_ready<T>(&mut self, next: impl Future<Output = T>) -> io::Result<T> {
        let mut next = std::pin::pin!(next);
        if let Some(ready) = futures_util::future::poll_immediate(&mut next).await {
            return Ok(ready);
        }
        self.writer().flush()?;
        Ok(next.await)
    }

    fn finish(self) -> io::Result<()> {
        match self {
            Self::File(file) => file.finish(),
            Self::Stdout(mut stdout) => stdout.flush(),
        }
    }
}

fn unwritable(path: Option<&Path>, cause: io::Error) -> Error {
    let place = path.map_or("to standard output".into(), Path::to_string_lossy);
    Error::new(ErrorKind::Other, format_args!("cannot write {place}")).with_source(cause)
}
