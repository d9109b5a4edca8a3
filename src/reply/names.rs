//! The names of members and variables, which may be in camel case.

use super::is_credential_name;

/// The name in lower case, with a `_` before each word that began with a capital.
pub(super) fn words_of(name: &str) -> String {
    let mut words = String::new();
    for (at, letter) in name.char_indices() {
        let begins_a_word = words.ends_with(|last: char| !last.is_uppercase())
            || name[at + letter.len_utf8()..].starts_with(char::is_lowercase);
        if letter.is_uppercase() && begins_a_word && words.ends_with(char::is_alphanumeric) {
            words.push('_');
        }
        words.push(letter);
    }
    words.to_lowercase()
}

/// Whether it ends in a word for a credential, as `accountKey` and `SASToken` do.
pub(crate) fn names_a_key(name: &str) -> bool {
    is_credential_name(&words_of(name))
}
