//! Reads values out of one reply. The body is scanned once, however many rules ask.

use std::{borrow::Cow, cell::OnceCell};

use serde::de::IgnoredAny;
use serde_json::Value;
use url::Position;

use super::{
    matcher::Tests,
    value::{Expression, Place, StartPart, Values},
    variables::Variables,
};
use crate::{
    Error, ErrorKind, Response, Result,
    protocol::StartRequest,
    reply::{Body, decode_lossy, json::Json, scan},
};

/// A variable is an id or a link, and each of them goes into every token.
const LARGEST_VARIABLE: usize = 64 * 1024;

/// A value as JSON text.
pub(super) type Node<'a> = Cow<'a, str>;

pub(super) struct Reader<'a> {
    pub(super) reply: &'a Response,
    text: Json<'a>,
    is_json: bool,
    members: Vec<(Cow<'a, str>, &'a str)>,
    /// Built only for a JSONPath.
    tree: OnceCell<Option<Value>>,
    start: Option<StartRequest<'a>>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(body: &'a Body<'a>, start: Option<StartRequest<'a>>) -> Result<Self> {
        let (text, mut members) = (body.json(), Vec::with_capacity(8));
        let scanned = text.is_object().then(|| {
            scan::walk(text.raw(), |key, value| {
                members.extend(key.and_then(|key| Json::new(key).unquoted()).zip(Some(value)));
            })
        });
        let (is_json, depth) = match scanned {
            Some(Ok(scanned)) => (!scanned.has_more, Some(scanned.depth)),
            Some(Err(_)) => (false, Some(scan::depth(text.raw()))),
            None => {
                // The brackets of plain text, such as a log, do not nest.
                let is_json = serde_json::from_str::<IgnoredAny>(text.raw()).is_ok();
                (is_json, is_json.then(|| scan::depth(text.raw())))
            }
        };
        depth.map_or(Ok(()), |depth| body.reply.check_depth(depth))?;
        Ok(Self { reply: body.reply, text, is_json, members, tree: OnceCell::new(), start })
    }

    pub(super) fn is_json(&self) -> bool {
        self.is_json
    }

    pub(super) fn holds(&self, value: &Expression, tests: &Tests, variables: &Variables) -> bool {
        match &value.place {
            // A proxy's page lacks every member, and must not pass for a reply that lacks one.
            Place::Pointer(..) if !self.is_json && self.reply.status().is_success() => false,
            // The outer level of a body can be JSON while something inside it is not.
            Place::Path(_) if self.tree().is_none() && self.reply.status().is_success() => false,
            Place::Path(path) => {
                let nodes = self.tree().map(|tree| path.query(tree).all()).unwrap_or_default();
                // One at a time, because the nodes of `..` hold one another.
                tests.hold_for_any(nodes.into_iter().map(Value::to_string), variables)
            }
            _ => tests.hold_for_any(self.node(value, variables).into_iter(), variables),
        }
    }

    /// The first of the values that is there, and is neither `null` nor empty.
    pub(super) fn first_filled(&self, values: &Values, variables: &Variables) -> Option<Node<'a>> {
        self.all(values, variables).find(|node| node != "null" && !Json::new(node).is_empty())
    }

    fn all(&self, values: &Values, variables: &Variables) -> impl Iterator<Item = Node<'a>> {
        values.0.iter().filter_map(|value| self.node(value, variables))
    }

    pub(super) fn number(&self, values: &Values, variables: &Variables) -> Option<f64> {
        self.all(values, variables).find_map(|node| Json::new(&node).number())
    }

    pub(super) fn variable(
        &self,
        name: &str,
        values: &Values,
        known: &Variables,
    ) -> Result<Option<Value>> {
        let Some(node) = self.all(values, known).find(|node| !matches!(&**node, "null" | r#""""#))
        else {
            return Ok(None);
        };
        if node.len() > LARGEST_VARIABLE {
            let message =
                format!("the variable `{name}` is past the limit of {LARGEST_VARIABLE} bytes");
            return Err(Error::new(ErrorKind::Limit, message));
        }
        Ok(match node.parse::<Value>() {
            // An id of 25 digits would lose some as a number.
            Ok(number @ Value::Number(_)) if number.to_string() != node => Some(node.into()),
            parsed => parsed.ok(),
        })
    }

    pub(super) fn node(&self, value: &Expression, variables: &Variables) -> Option<Node<'a>> {
        match &value.place {
            Place::WholeBody if self.is_json => Some(self.text.raw().into()),
            Place::WholeBody => Some(quoted(self.text.raw())),
            Place::Pointer(..) | Place::Path(_) if !self.is_json => None,
            Place::Pointer(key, rest) if self.text.is_object() => {
                Some(Json::new(self.member(key)?).at_even_if_null(rest)?.raw().into())
            }
            Place::Pointer(..) => Some(self.text.at_even_if_null(value.as_str())?.raw().into()),
            Place::Path(path) => Some(path.query(self.tree()?).first()?.to_string().into()),
            Place::StatusCode => Some(self.reply.status().as_u16().to_string().into()),
            Place::Header(name) => Some(quoted(self.reply.header(name.as_str())?)),
            Place::Variable(name) => Some(variables.get(name)?.to_string().into()),
            Place::Start(part) => start_part(part, self.start?),
        }
    }

    /// An exact key outranks one in another case.
    fn member(&self, wanted: &str) -> Option<&'a str> {
        let exact = self.members.iter().rfind(|(key, _)| key == wanted);
        let found =
            exact.or_else(|| self.members.iter().find(|(key, _)| key.eq_ignore_ascii_case(wanted)));
        found.map(|(_, value)| *value)
    }

    fn tree(&self) -> Option<&Value> {
        let parse = || self.text.raw().parse().ok().or_else(|| self.reply.json().ok());
        self.tree.get_or_init(|| self.is_json.then(parse)?).as_ref()
    }
}

fn start_part(part: &StartPart, start: StartRequest<'_>) -> Option<Node<'static>> {
    Some(match part {
        StartPart::Method => quoted(start.method.as_str()),
        StartPart::UrlWithoutQuery => quoted(&start.url[..Position::AfterPath]),
        StartPart::Url => quoted(&start.url[..Position::AfterQuery]),
        StartPart::Query(wanted) => {
            quoted(&start.url.query_pairs().find(|(name, _)| name == wanted)?.1)
        }
        StartPart::Body(pointer) => {
            Json::new(&decode_lossy(start.body?, None)).at(pointer)?.raw().to_owned().into()
        }
    })
}

fn quoted(text: &str) -> Node<'static> {
    Value::from(text).to_string().into()
}
