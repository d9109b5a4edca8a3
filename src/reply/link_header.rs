//! The `Link` header (RFC 8288).

use super::Response;

impl Response {
    /// The link whose `rel` is `next`.
    pub(crate) fn next_link(&self) -> Option<String> {
        self.header_bytes("link")
            .find_map(|line| next_in(&String::from_utf8_lossy(line)).map(Into::into))
    }
}

fn next_in(mut line: &str) -> Option<&str> {
    loop {
        let (target, rest) = line.split_once('<')?.1.split_once('>')?;
        let parameters = split_outside_quotes(rest, ',').next()?;
        let relations = split_outside_quotes(parameters, ';').find_map(|parameter| {
            let (name, value) = parameter.split_once('=')?;
            name.trim().eq_ignore_ascii_case("rel").then(|| value.trim().trim_matches(['"', '\'']))
        });
        if relations.unwrap_or_default().split(' ').any(|it| it.eq_ignore_ascii_case("next")) {
            return Some(target.trim()).filter(|target| !target.is_empty());
        }
        line = &rest[parameters.len()..];
    }
}

fn split_outside_quotes(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let (mut is_quoted, mut is_escaped) = (false, false);
    text.split(move |character| {
        is_quoted ^= character == '"' && !is_escaped;
        is_escaped = is_quoted && character == '\\' && !is_escaped;
        character == separator && !is_quoted
    })
}
