//! `-v`, which shows the library's own logs. They leave out bodies and secrets.

use std::{collections::HashMap, fmt::Debug};

use tracing::{
    Event, Metadata, Subscriber,
    field::{Field, Visit},
    span::{Attributes, Id},
};
use tracing_subscriber::{
    Layer,
    layer::{Context, SubscriberExt},
    registry::LookupSpan,
};

use super::outlet::Outlet;

pub fn show_logs(outlet: Outlet) {
    let subscriber = tracing_subscriber::registry().with(Verbose(outlet));
    // Nothing else in this process sets one.
    _ = tracing::subscriber::set_global_default(subscriber);
}

struct Verbose(Outlet);

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Verbose {
    /// The logs of other crates follow no rule about secrets.
    fn enabled(&self, metadata: &Metadata<'_>, _: Context<'_, S>) -> bool {
        metadata.target().starts_with("lro::")
    }

    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let mut fields = Fields::default();
        attributes.record(&mut fields);
        if let Some(span) = context.span(id) {
            span.extensions_mut().insert(fields);
        }
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let span = context.event_span(event);
        let of_span = span.and_then(|span| span.extensions().get::<Fields>().cloned());
        let mut fields = of_span.unwrap_or_default();
        event.record(&mut fields);
        if let Some(lines) = fields.lines() {
            self.0.line(&lines);
        }
    }
}

#[derive(Clone, Default)]
struct Fields(HashMap<&'static str, String>);

impl Fields {
    fn get(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    /// There are none for a fault, which is shown without `-v` too.
    fn lines(&self) -> Option<String> {
        let (method, url) = (self.get("http.request.method"), self.get("url.full"));
        let (status, headers) = (self.get("status"), self.get("headers"));
        let and_headers =
            |mark| if headers.is_empty() { String::new() } else { format!("\n{mark}   {headers}") };
        Some(match self.get("message") {
            "request" => format!("> {method} {url}{}", and_headers('>')),
            "reply" => format!("< {status}{}", and_headers('<')),
            "no reply" => format!("< {}", self.get("error")),
            "progress" => format!("* read as {status}"),
            _ if self.0.contains_key("retry_in") => return None,
            message => format!("* {message} {}", self.get("word")),
        })
    }
}

impl Visit for Fields {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.0.insert(field.name(), value.into());
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.0.insert(field.name(), format!("{value:?}"));
    }
}
