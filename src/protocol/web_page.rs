//! Tells a sign-in page or a proxy's notice from a service's answer.

use serde::de::IgnoredAny;

use crate::{Error, Result, reply::Body};

/// Fails if a 2xx reply is a web page that cannot be the answer. Other HTML is a result like any
/// other. `only_json` says that the reply stands where nothing but JSON can.
pub(super) fn check(body: &Body<'_>, only_json: bool) -> Result<()> {
    let other_sign = if body.reply.redirect_url().is_some() {
        Some("it came through a redirect")
    } else {
        only_json.then_some("this request can only be answered with JSON")
    };
    refuse_page(body, other_sign)
}

/// The same for a cancel, which a service may well answer by redirecting to the job's page.
pub(super) fn check_sign_in(body: &Body<'_>) -> Result<()> {
    refuse_page(body, None)
}

fn refuse_page(body: &Body<'_>, other_sign: Option<&str>) -> Result<()> {
    let (reply, text) = (body.reply, body.json().raw());
    if !reply.status().is_success() || !is_html(text, reply.header("content-type")) {
        return Ok(());
    }
    let sign = match other_sign {
        _ if has_password_field(text) => {
            "it has a password field, so it is probably a sign-in page"
        }
        _ if reply.status() == 203 => "its status 203 says that a proxy made it",
        Some(sign) => sign,
        None => return Ok(()),
    };
    Err(Error::protocol(format_args!(
        "the reply is an HTML page and not the service's answer: {sign}"
    )))
}

pub(super) fn is_html(text: &str, content_type: Option<&str>) -> bool {
    let begins_with = |text: &str, start: &&str| {
        text.get(..start.len()).is_some_and(|it| it.eq_ignore_ascii_case(start))
    };
    let labelled = content_type.is_some_and(|kind| {
        ["text/html", "application/xhtml"].iter().any(|html| begins_with(kind, html))
    });
    if labelled {
        // Some frameworks label all text as HTML, and that includes JSON.
        !text.is_empty()
            && !text.starts_with('{')
            && serde_json::from_str::<IgnoredAny>(text).is_err()
    } else {
        ["<!doctype html", "<html"].iter().any(|start| begins_with(text, start))
    }
}

fn has_password_field(html: &str) -> bool {
    let html = html.to_ascii_lowercase();
    html.split("<input").skip(1).any(|rest| {
        let tag = rest.split('>').next().unwrap_or(rest);
        tag.replace(|c: char| c.is_whitespace() || "\"'\\".contains(c), "")
            .contains("type=password")
    })
}
