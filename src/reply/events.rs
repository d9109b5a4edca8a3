//! A reply that comes as server-sent events.

use std::borrow::Cow;

use serde::de::IgnoredAny;

use super::Response;

const MEDIA_TYPE: &str = "text/event-stream";

impl Response {
    /// The text that a status or a reason is read from. Of an event stream, that is the JSON of the
    /// last event that has any.
    pub(crate) fn report(&self) -> Cow<'_, str> {
        let text = self.text_lossy();
        self.is_event_stream().then(|| last_json(&text)).flatten().map_or(text, Cow::Owned)
    }

    pub(crate) fn is_event_stream(&self) -> bool {
        let kind = self.header("content-type").and_then(|kind| kind.get(..MEDIA_TYPE.len()));
        kind.is_some_and(|kind| kind.eq_ignore_ascii_case(MEDIA_TYPE))
    }
}

/// The stream has ended, so its last event counts even without the blank line after it.
fn last_json(stream: &str) -> Option<String> {
    let lines = stream.split("\r\n").flat_map(|lines| lines.split(['\r', '\n']));
    let (mut data, mut last) = (String::new(), None);
    for line in lines.chain([""]) {
        if let Some(more) = line.strip_prefix("data:") {
            data.extend([more, "\n"]);
        } else if line.is_empty() {
            let event = std::mem::take(&mut data);
            // A broken object counts, or the event before it would stand in for the last.
            if event.trim_start().starts_with('{')
                || serde_json::from_str::<IgnoredAny>(&event).is_ok()
            {
                last = Some(event);
            }
        }
    }
    last
}
