//! Which operations a learning schedule takes to be alike.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    num::NonZeroU32,
};

/// A hash, so that a waiting poller stays small. Two kinds that collide only share a history.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Kind(NonZeroU32);

impl Kind {
    pub(crate) fn named(name: &str) -> Self {
        Self::of(name)
    }

    /// The method, the host, and the parts of the path that do not name one resource.
    pub(crate) fn of_start(method: &str, host: &str, path: &str) -> Self {
        let path = path.to_ascii_lowercase();
        let parts: Vec<_> = match path.rsplit_once("/providers/") {
            // In Azure Resource Manager, types and names take turns after the provider.
            Some((_, rest)) => {
                rest.split('/').take(1).chain(rest.split('/').skip(1).step_by(2)).collect()
            }
            None => {
                path.split(['/', ':']).filter(|part| !part.contains(char::is_numeric)).collect()
            }
        };
        Self::of((method, host, parts))
    }

    fn of(identity: impl Hash) -> Self {
        let mut hasher = DefaultHasher::new();
        identity.hash(&mut hasher);
        Self(NonZeroU32::new(hasher.finish() as u32).unwrap_or(NonZeroU32::MIN))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_ids_do_not_count_but_types_and_actions_do() {
        let kind = |path: &str| Kind::of_start("POST", "host", path);
        let arm = |group, rest| kind(&format!("/resourceGroups/{group}/providers/Compute/{rest}"));
        assert_eq!(arm("a", "machines/web/restart"), arm("b", "Machines/db/restart"));
        assert_ne!(arm("a", "machines/web/restart"), arm("a", "machines/web/capture"));
        assert_ne!(arm("a", "machines/web"), arm("a", "disks/web"));
        assert_eq!(kind("/models/17:train"), kind("/models/4f0a:train"));
        assert_ne!(kind("/models/17:train"), kind("/models/17:copy"));
    }
}
