//! A refusal inside a 2xx.

use super::words;
use crate::reply::json::Json;

/// What shows that this body refuses its request, for a message to quote.
pub(super) fn shown_by(body: Json<'_>) -> Option<&'static str> {
    let [version, error, status] = body.pick(["jsonrpc", "error", "status"]);
    if version.and(error).is_some() {
        return Some("a JSON-RPC error");
    }
    words::is(&status?.string()?, "error").then_some("the status `error`")
}
