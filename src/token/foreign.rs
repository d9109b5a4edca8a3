//! Knows the tokens of other SDKs, which people try here when they move over.

/// The base64 of `{"version":`, and of the first bytes of a pickle of the protocols 2 to 5.
const PYTHON: [&str; 5] = ["eyJ2ZXJzaW9uIj", "gAJ", "gAN", "gAS", "gAW"];

/// The SDK whose token this is. The text has lost its quotes and white space.
pub(super) fn maker_of(text: &str) -> Option<&'static str> {
    // A token that stood in a JSON string has backslashes, and Python prints bytes with a `b`.
    let text = text.chars().filter(|it| *it != '\\').take(20).collect::<String>();
    let base64 = text.strip_prefix('b').unwrap_or(&text);
    if text.starts_with("{state:{") {
        Some("JavaScript")
    } else {
        PYTHON.iter().any(|start| base64.starts_with(start)).then_some("Python")
    }
}
