//! JSONPath, held to the queries whose cost stays in proportion to the reply.
//!
//! serde_json_path has no limit on its work, and a description can come in a token. So a query's
//! text is checked before it is parsed.

use serde_json_path::JsonPath;

const LONGEST: usize = 512;
/// The parser tries each level in several ways, so its time grows fast with this.
const DEEPEST: usize = 6;
/// How many times over the unions of a query, such as `[0,0][0,0]`, may select one node.
const WIDEST: usize = 16;
const LONGEST_PATTERN: usize = 64;

pub(super) fn parse(query: &str) -> Result<JsonPath, String> {
    check(query).map_err(|rule| format!("the JSONPath is past a limit: {rule}"))?;
    JsonPath::parse(query).map_err(|error| format!("`{query}` is not a JSONPath: {error}"))
}

fn check(query: &str) -> Result<(), String> {
    if query.len() > LONGEST {
        return Err(format!("it may have {LONGEST} bytes"));
    }
    let (code, strings) = split_off_strings(query);
    let (depth, width) = depth_and_width(&code);
    if depth > DEEPEST {
        return Err(format!("brackets and parentheses may nest at most {DEEPEST} deep"));
    }
    if width > WIDEST {
        return Err(format!(
            "the sizes of its unions, multiplied together, may be at most {WIDEST}"
        ));
    }
    if code.matches("..").count() > 1 {
        return Err("it may have only one `..`".into());
    }
    check_roots(&code)?;
    check_patterns(&code, &strings)
}

/// The query with a `'` for each string and without white space, and the strings.
fn split_off_strings(query: &str) -> (String, Vec<String>) {
    let (mut code, mut strings, mut rest) = (String::new(), Vec::new(), query.chars());
    while let Some(character) = rest.next() {
        if !matches!(character, '\'' | '"') {
            code.extend((!character.is_whitespace()).then_some(character));
            continue;
        }
        let mut string = String::new();
        while let Some(inside) = rest.next().filter(|&inside| inside != character) {
            string.push(inside);
            string.extend((inside == '\\').then(|| rest.next()).flatten());
        }
        code.push('\'');
        strings.push(string);
    }
    (code, strings)
}

fn depth_and_width(code: &str) -> (usize, usize) {
    let (mut open, mut depth, mut width) = (Vec::new(), 0, 1_usize);
    for character in code.chars() {
        match (character, open.last_mut()) {
            ('[' | '(', _) => open.push((character, 1)),
            (',', Some(('[', selectors))) => *selectors += 1,
            (']' | ')', _) => {
                width = width.saturating_mul(open.pop().map_or(1, |(_, count)| count))
            }
            _ => {}
        }
        depth = depth.max(open.len());
    }
    (depth, width)
}

/// A filter runs once for each node, so what it reads from the root must cost next to nothing.
fn check_roots(code: &str) -> Result<(), String> {
    let mut inner = code.split('$').skip(2);
    let Some(after) = inner.next() else { return Ok(()) };
    let path = after.split(|c| "=!<>&|".contains(c)).next().unwrap_or(after);
    let mut depth = 0;
    let mut path = path.chars().take_while(|&character| {
        depth += i32::from(character == '[') - i32::from(character == ']');
        depth >= 0
    });
    let is_single = !path.any(|it| "*?:,".contains(it)) && !code.contains("..");
    let has_function =
        ["length(", "count(", "value(", "match(", "search("].iter().any(|it| code.contains(it));
    if inner.next().is_some() || !is_single || has_function {
        return Err(
            "a filter may use `$` once, for a single value, in a query without functions or `..`"
                .into(),
        );
    }
    Ok(())
}

/// A pattern is compiled anew for each node, so it must be small, and must not come from the reply.
fn check_patterns(code: &str, strings: &[String]) -> Result<(), String> {
    for (call, _) in code.match_indices("match(").chain(code.match_indices("search(")) {
        let end = code[call..].find(')').map_or(code.len(), |length| call + length);
        let arguments = code[call..end].split_once('(').map_or("", |(_, arguments)| arguments);
        let is_literal = arguments.ends_with(",'") && !arguments.contains('(');
        let pattern =
            strings.get(code[..end].matches('\'').count().wrapping_sub(1)).filter(|_| is_literal);
        // A count such as `{500}`, and a Unicode class such as `\w`, compile to large programs.
        let is_small = |pattern: &String| {
            pattern.len() <= LONGEST_PATTERN
                && !["{", "(?", r"\u", r"\p", r"\P", r"\w", r"\W"]
                    .iter()
                    .any(|it| pattern.contains(it))
        };
        if !pattern.is_some_and(is_small) {
            return Err(format!(
                r"a pattern must be a string of at most {LONGEST_PATTERN} bytes, without `{{n}}`, `\p` or `\w`"
            ));
        }
    }
    Ok(())
}
