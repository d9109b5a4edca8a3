//! The pages of `docs/`. This module exists only in documentation, where it makes their code tests.

// The first definition of a link wins, so these replace the pages' links to files.
macro_rules! pages {
    ($($module:ident = $file:literal),* $(,)?) => {
        pages!(@links [$($module),*] $($module = $file),*);
    };
    (@links $links:tt $($module:ident = $file:literal),*) => {
        $(pages!(@page $links $module $file);)*
    };
    (@page [$($link:ident),*] $module:ident $file:literal) => {
        $(#[doc = concat!("[", stringify!($link), "]: crate::manual::", stringify!($link))])*
        #[doc = examples!(
            batch, blocking, cancel_on_timeout, crash_safe, download, from_javascript, generated_client,
            maps_sdk, pages, quickstart, status_route, webhook, wrap_sdk
        )]
        #[doc = ""]
        #[doc = include_str!(concat!("../docs/", $file))]
        pub mod $module {}
    };
}

macro_rules! examples {
    ($($name:ident),*) => {
        concat!($(
            "[", stringify!($name), "]: https://docs.rs/crate/lro/", env!("CARGO_PKG_VERSION"),
            "/source/examples/", stringify!($name), ".rs\n",
        )*)
    };
}

pages! {
    architecture = "architecture.md",
    awaiting = "awaiting.md",
    command = "command.md",
    concepts = "concepts.md",
    descriptions = "descriptions.md",
    errors = "errors.md",
    from_core_lro = "from-core-lro.md",
    performance = "performance.md",
    pipeline = "pipeline.md",
    protocols = "protocols.md",
    recipes = "recipes.md",
    results = "results.md",
    resuming = "resuming.md",
    sdk = "sdk.md",
    tokens = "tokens.md",
}
