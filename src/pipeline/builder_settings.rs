//! What a caller has set on reqwest's builder.
//!
//! The builder has no getters, so this reads its `Debug` form. reqwest does not promise to keep
//! that form, which is why each reading has a test. The form does not show `no_proxy()`.

use reqwest::ClientBuilder;

#[derive(Debug, Default, PartialEq)]
pub(super) struct BuilderSettings {
    pub(super) proxy: bool,
    pub(super) connect_timeout: bool,
    pub(super) no_gzip: bool,
    pub(super) no_deflate: bool,
    pub(super) accept: bool,
    pub(super) accept_encoding: bool,
}

impl BuilderSettings {
    pub(super) fn of(builder: &ClientBuilder) -> Self {
        let shown = format!("{builder:?}");
        Self {
            proxy: shown.contains("proxies: ["),
            connect_timeout: shown.contains("connect_timeout: "),
            no_gzip: shown.contains("gzip: false"),
            no_deflate: shown.contains("deflate: false"),
            accept: shown.contains(r#""accept": "#) && !shown.contains(r#""accept": "*/*""#),
            accept_encoding: shown.contains(r#""accept-encoding": "#),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use http::{
        HeaderMap, HeaderValue,
        header::{ACCEPT, ACCEPT_ENCODING},
    };
    use reqwest::Proxy;

    use super::*;

    #[test]
    fn each_setting_is_seen_and_no_other_with_it() -> reqwest::Result<()> {
        let (new, none) = (ClientBuilder::new, BuilderSettings::default);
        let with_header = |name| {
            new().default_headers(HeaderMap::from_iter([(name, HeaderValue::from_static("x"))]))
        };
        let cases = [
            (new(), none()),
            (new().timeout(Duration::from_secs(1)).user_agent("x"), none()),
            (new().no_proxy(), none()),
            (
                new().proxy(Proxy::all("http://127.0.0.1:1")?),
                BuilderSettings { proxy: true, ..none() },
            ),
            (
                new().connect_timeout(Duration::from_secs(1)),
                BuilderSettings { connect_timeout: true, ..none() },
            ),
            (new().no_gzip(), BuilderSettings { no_gzip: true, ..none() }),
            (new().no_deflate(), BuilderSettings { no_deflate: true, ..none() }),
            (with_header(ACCEPT), BuilderSettings { accept: true, ..none() }),
            (with_header(ACCEPT_ENCODING), BuilderSettings { accept_encoding: true, ..none() }),
        ];
        for (builder, expected) in cases {
            assert_eq!(BuilderSettings::of(&builder), expected, "{builder:?}");
        }
        Ok(())
    }
}
