//! `-v`, which shows the library's own logs. They leave out bodies and secrets.

use std::{collections::HashMap, fmt::Debug};

use lro::reqwest::{StatusCode, header::HeaderName};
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
        let status = self.get("status");
        Some(
            match self.get("message") {
                "request" => format!("> {method} {url}{}", self.headers('>')),
                "reply" => format!("< {}{}", status.parse::<StatusCode>().ok()?, self.headers('<')),
                "no reply" => "< no reply".into(),
                "progress" => format!("* read as {status}"),
                _ if self.0.contains_key("retry_in") => return None,
                message => format!("* {message}"),
            } + &self.details(),
        )
    }

    /// Each on a line. The logs join them by commas, which a value may have too.
    fn headers(&self, mark: char) -> String {
        let begins_a_header = |part: &str| {
            part.split_once(": ").is_some_and(|(name, _)| name.parse::<HeaderName>().is_ok())
        };
        let parts = self.get("headers").split(", ").filter(|part| !part.is_empty());
        parts
            .map(|part| {
                if begins_a_header(part) { format!("\n{mark} {part}") } else { format!(", {part}") }
            })
            .collect()
    }

    fn details(&self) -> String {
        let told = |name| Some(format!("; {name}: {}", self.0.get(name)?));
        ["word", "percent", "error"].into_iter().filter_map(told).collect()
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
