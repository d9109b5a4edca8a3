//! URI templates (RFC 6570). A variable stays text in them, except through `{+x}`.

use iri_string::{
    spec::UriSpec,
    template::{UriTemplateString, simple_context::SimpleContext},
};
use serde::Deserialize;
use url::Url;

use super::variables::Filler;
use crate::{
    Error, Result,
    reply::link::{parse_http_url, resolve},
};

#[derive(Deserialize)]
#[serde(try_from = "String")]
pub(super) struct UrlTemplate {
    text: String,
    pieces: Vec<Piece>,
}

/// Expressions are expanded one by one, because what comes before one decides between `?` and `&`.
enum Piece {
    Literal(String),
    Expression(UriTemplateString),
}

impl TryFrom<String> for UrlTemplate {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let refuse = |why: &str| format!("`{text}` is not a URI template: {why}");
        if text.is_empty() || text.contains(|it: char| it.is_whitespace() || it.is_control()) {
            return Err(refuse("it is empty or has white space in it"));
        }
        let mut pieces = Vec::new();
        for part in text.split_inclusive('}') {
            let (literal, expression) = part.split_at(part.find('{').unwrap_or(part.len()));
            if literal.ends_with('}') {
                return Err(refuse("a `}` has no `{`"));
            }
            pieces.push(Piece::Literal(literal.to_owned()));
            if !expression.is_empty() {
                let parsed = expression
                    .try_into()
                    .map_err(|_| refuse(&format!("`{expression}` cannot be read")));
                pieces.push(Piece::Expression(parsed?));
            }
        }
        let scheme = text
            .split_once("://")
            .map(|(scheme, _)| scheme)
            .filter(|it| !it.contains(['/', '{', '?']));
        if scheme
            .is_some_and(|it| !it.eq_ignore_ascii_case("http") && !it.eq_ignore_ascii_case("https"))
        {
            return Err(refuse("only http and https are followed"));
        }
        Ok(Self { text, pieces })
    }
}

impl UrlTemplate {
    /// `base` is the start's URL, if there was a start.
    pub(super) fn url(
        &self,
        filler: &mut Filler<'_>,
        base: Option<&str>,
        endpoint: &Url,
    ) -> Result<Url> {
        let mut link = self.expand(filler)?;
        let prefix = endpoint.path().trim_end_matches('/');
        let base = match base {
            Some(start) => parse_http_url(start)?,
            None => resolve(endpoint, &format!("{prefix}/"))?,
        };
        let is_path = self.text.starts_with('/') && !self.text.starts_with("//");
        let has_prefix =
            link.strip_prefix(prefix).is_some_and(|it| it.is_empty() || it.starts_with(['/', '?']));
        if is_path && !has_prefix && base.origin() == endpoint.origin() {
            link.insert_str(0, prefix);
        }
        resolve(&base, &link)
    }

    /// The expression that the template begins with, such as `{+url}`.
    pub(super) fn leading_expression(&self) -> Option<&str> {
        self.text.split_inclusive('}').next().filter(|it| it.starts_with('{'))
    }

    fn expand(&self, filler: &mut Filler<'_>) -> Result<String> {
        let mut link = Link::default();
        for piece in &self.pieces {
            match piece {
                Piece::Literal(text) => link.push(text, self.text.contains("{?")),
                Piece::Expression(expression) => {
                    let text = expand_one(expression, filler)?;
                    // A fragment is never sent, and it would take all that follows with it.
                    let text = text.split('#').next().unwrap_or_default();
                    match expression.as_str().as_bytes()[1] {
                        b'+' => link.push_variable(text),
                        b'&' => link.push(text, true),
                        b'?' | b'/' | b';' | b'.' => link.push(text, false),
                        _ => link.push_variable(text),
                    }
                }
            }
        }
        let link = link.finish();
        if dot_segments(&link) > dot_segments(&self.text) {
            return Err(Error::protocol(format_args!(
                "a variable would put the segment `.` or `..` in the URL `{}`",
                self.text
            )));
        }
        Ok(link)
    }
}

/// A URL that grows piece by piece. A query that a variable brings along waits until the template
/// has finished the path, so that no variable can cut off the text after it.
#[derive(Default)]
struct Link {
    path: String,
    query: Option<String>,
    /// Whether the template itself has reached the query.
    is_in_query: bool,
    /// Whether a variable has, with nothing after it yet. Another may go on there: `{+prefix}{id}`.
    is_in_variables_query: bool,
}

impl Link {
    /// `may_open_query` says that a leading `&` counted on a `?` which may have been absent.
    fn push(&mut self, text: &str, may_open_query: bool) {
        match text.strip_prefix('&') {
            Some(members) if may_open_query || self.query.is_some() => self.add_members(members),
            _ => self.push_reserved(text, self.is_in_query),
        }
        self.is_in_variables_query &= text.is_empty();
        self.is_in_query |= self.query.is_some() && (text.starts_with('&') || text.contains('?'));
    }

    fn push_variable(&mut self, text: &str) {
        self.push_reserved(text, self.is_in_query || self.is_in_variables_query);
        self.is_in_variables_query |= text.contains('?');
    }

    fn push_reserved(&mut self, text: &str, is_in_query: bool) {
        match (&mut self.query, text.split_once('?')) {
            (Some(query), _) if is_in_query => *query += &text.replacen('?', "&", 1),
            (_, Some((path, members))) => {
                self.path += path;
                self.add_members(members);
            }
            (_, None) => self.path += text,
        }
    }

    fn add_members(&mut self, members: &str) {
        match &mut self.query {
            Some(query) => query.extend(["&", members]),
            None => self.query = Some(members.to_owned()),
        }
    }

    fn finish(self) -> String {
        match self.query {
            Some(query) => format!("{}?{query}", self.path),
            None => self.path,
        }
    }
}

fn expand_one(expression: &UriTemplateString, filler: &mut Filler<'_>) -> Result<String> {
    let may_be_absent = expression.as_str()[1..].starts_with(['?', '&', '/', ';', '.', '#']);
    let mut context = SimpleContext::new();
    for name in expression.variables() {
        let name = name.as_str();
        let text =
            if may_be_absent { filler.optional(name)? } else { Some(filler.required(name)?) };
        if let Some(text) = text {
            context.insert(name, text.into_owned());
        }
    }
    let expanded = expression.expand::<UriSpec, _>(&context).map_err(Error::protocol)?;
    Ok(expanded.to_string())
}

/// URLs read these as a step up or as no segment, however they are escaped.
fn dot_segments(link: &str) -> usize {
    let path =
        link.split(['?', '#']).next().unwrap_or(link).to_ascii_lowercase().replace("%2e", ".");
    path.split('/').filter(|segment| matches!(*segment, "." | "..")).count()
}
