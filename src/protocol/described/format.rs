//! The members of a description, and the checks that span several of them.

use serde::Deserialize;

use super::{
    matcher::Tests,
    request::{Headers, RequestTemplate, Requests},
    shapes::{Members, OneOrMany, ShortOrLong},
    value::{Expression, Name, Place, StartPart, Values},
};
use crate::{Status, protocol::Ask};

const MOST_RULES: usize = 256;
/// Each of them walks the reply on every poll.
const MOST_JSON_PATHS: usize = 64;
/// These run whenever a request is chosen, and a token chooses the length of their variables.
const MOST_TESTS_OF_REQUESTS: usize = 64;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with `poll` and `rules`")]
pub(super) struct Format {
    #[serde(rename = "$schema")]
    _schema: Option<String>,
    pub(super) name: Option<String>,
    #[serde(rename = "source")]
    _source: Option<OneOrMany<String>>,
    #[serde(default)]
    pub(super) keep: Members<Name, Values>,
    #[serde(default)]
    pub(super) track: Members<Name, Values>,
    pub(super) poll: Requests,
    pub(super) rules: Vec<Rule>,
    pub(super) word: Option<Values>,
    pub(super) percent: Option<ShortOrLong<Values, Counts>>,
    pub(super) hint: Option<ShortOrLong<Values, Milliseconds>>,
    pub(super) result: Option<Source>,
    pub(super) reason: Option<Source>,
    pub(super) cancel: Option<Requests>,
    pub(super) download: Option<Requests>,
    #[serde(default)]
    pub(super) pages: Pages,
    #[serde(default)]
    pub(super) rebase: bool,
    #[serde(default)]
    pub(super) headers: Headers,
    #[serde(default)]
    pub(super) start_headers: Headers,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a rule, which is an object with `then`")]
pub(super) struct Rule {
    #[serde(default)]
    pub(super) on: On,
    #[serde(default)]
    pub(super) when: Members<Expression, Tests>,
    pub(super) then: Then,
    pub(super) result: Option<Source>,
    pub(super) reason: Option<Source>,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) enum On {
    #[default]
    Poll,
    Start,
    /// A start or a poll.
    Any,
    Cancel,
    Result,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) enum Then {
    NotStarted,
    Running,
    Canceling,
    Succeeded,
    Failed,
    Canceled,
    Error,
    Retry,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Counts {
    pub(super) done: Values,
    pub(super) total: Values,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Milliseconds {
    pub(super) ms: Values,
}

#[derive(Default, Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "an object with any of `first`, `items`, `cursor` and `next`"
)]
pub(super) struct Pages {
    pub(super) first: Option<Requests>,
    pub(super) items: Option<Values>,
    pub(super) cursor: Option<Values>,
    pub(super) next: Option<Requests>,
}

/// Where a result or a reason is: in the last reply, or behind a request.
pub(super) type Source = ShortOrLong<Values, Fetch>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Fetch {
    pub(super) fetch: Requests,
    pub(super) at: Option<Values>,
}

impl From<Ask> for On {
    fn from(ask: Ask) -> Self {
        match ask {
            Ask::Start => Self::Start,
            Ask::Poll => Self::Poll,
            Ask::Cancel => Self::Cancel,
            _ => Self::Result,
        }
    }
}

impl Pages {
    pub(super) fn are_described(&self) -> bool {
        self.first.is_some() || self.items.is_some() || self.cursor.is_some()
    }
}

impl Rule {
    pub(super) fn reads(&self, on: On) -> bool {
        self.on == on || (self.on == On::Any && matches!(on, On::Start | On::Poll))
    }

    pub(super) fn ends(&self) -> bool {
        self.then.status().is_some_and(Status::is_final)
    }

    /// Why this rule cannot say what it does of the reply that it reads.
    fn misfit(&self) -> Option<&'static str> {
        match (self.on, self.then) {
            (On::Cancel, Then::Succeeded | Then::Failed) => Some(
                "a rule on a cancel cannot say `succeeded` or `failed`; say `running` to poll on",
            ),
            (On::Result, Then::NotStarted | Then::Running | Then::Canceling | Then::Succeeded) => {
                Some("a rule on a result can only say `failed`, `canceled`, `error` or `retry`")
            }
            _ => None,
        }
    }
}

impl Then {
    pub(super) fn status(self) -> Option<Status> {
        Some(match self {
            Self::NotStarted => Status::NotStarted,
            Self::Running => Status::Running,
            Self::Canceling => Status::Canceling,
            Self::Succeeded => Status::Succeeded,
            Self::Failed => Status::Failed,
            Self::Canceled => Status::Canceled,
            Self::Error | Self::Retry => return None,
        })
    }
}

impl Source {
    pub(super) fn fetch(&self) -> Option<&Fetch> {
        match self {
            Self::Short(_) => None,
            Self::Long(fetch) => Some(fetch),
        }
    }

    pub(super) fn values(&self) -> Option<&Values> {
        match self {
            Self::Short(values) => Some(values),
            Self::Long(fetch) => fetch.at.as_ref(),
        }
    }
}

/// A mistake's place, and what is wrong there.
pub(super) type Mistake = (String, String);

impl Format {
    pub(super) fn check(&self) -> Result<(), Mistake> {
        let refuse = |place: &str, why: &str| Err((place.to_owned(), why.to_owned()));
        if self.rules.len() > MOST_RULES {
            return refuse("rules", &format!("the limit is {MOST_RULES} rules"));
        }
        for (index, rule) in self.rules.iter().enumerate() {
            if let Some(why) = rule.misfit() {
                return refuse(&format!("rules[{index}].then"), why);
            }
        }
        if !self.rules_on(On::Start).chain(self.rules_on(On::Poll)).any(Rule::ends) {
            return refuse(
                "rules",
                "no rule ends the operation with `succeeded`, `failed` or `canceled`",
            );
        }
        if self.pages.cursor.is_some() != self.pages.next.is_some() {
            return refuse("pages", "`cursor` and `next` need each other");
        }
        let mut tests = 0;
        for (place, request) in self.requests() {
            tests += request.count_tests();
            if tests > MOST_TESTS_OF_REQUESTS {
                return refuse(
                    &place,
                    &format!("the limit is {MOST_TESTS_OF_REQUESTS} tests in all requests"),
                );
            }
            if request.0.holds.is_some() && !place.starts_with("poll") {
                return refuse(&format!("{place}.holds"), "only `poll` can have `holds`");
            }
            if request.0.ends.is_some() && !place.starts_with("cancel") {
                return refuse(&format!("{place}.ends"), "only `cancel` can have `ends`");
            }
        }
        let mut paths = 0;
        for (place, value) in self.expressions() {
            paths += usize::from(matches!(value.place, Place::Path(_)));
            if paths > MOST_JSON_PATHS {
                return refuse(&place, &format!("the limit is {MOST_JSON_PATHS} JSONPaths in all"));
            }
            if matches!(value.place, Place::Start(_)) && !place.starts_with("keep.") {
                return refuse(&place, &format!("`{}` can only stand in `keep`", value.as_str()));
            }
        }
        Ok(())
    }

    pub(super) fn rules_on(&self, on: On) -> impl Iterator<Item = &Rule> {
        self.rules.iter().filter(move |rule| rule.reads(on))
    }

    /// Whether the body of a start's reply is of no use to this description, so that its head will do.
    pub(super) fn ignores_start_body(&self) -> bool {
        let variables = self.keep.0.iter().chain(&self.track.0).map(|(_, values)| &values.0);
        let rules = self.rules_on(On::Start);
        let mut first_choices = variables.filter_map(|values| values.first());
        !first_choices.any(|value| value.reads_body())
            && !rules.flat_map(|rule| &rule.when.0).any(|(value, _)| value.reads_body())
    }

    pub(super) fn reads_start_request_body(&self) -> bool {
        let mut values = self.keep.0.iter().flat_map(|(_, values)| &values.0);
        values.any(|value| matches!(value.place, Place::Start(StartPart::Body(_))))
    }

    /// Every request, with its place.
    pub(super) fn requests(&self) -> impl Iterator<Item = (String, &RequestTemplate)> {
        let fetches =
            self.sources().filter_map(|(place, it)| Some((place + ".fetch", &it.fetch()?.fetch)));
        let optional = [
            ("cancel", &self.cancel),
            ("download", &self.download),
            ("pages.first", &self.pages.first),
            ("pages.next", &self.pages.next),
        ];
        let others =
            optional.into_iter().filter_map(|(place, it)| Some((place.to_owned(), it.as_ref()?)));
        let lists = [("poll".to_owned(), &self.poll)].into_iter().chain(fetches).chain(others);
        lists.flat_map(|(place, list)| {
            list.0.iter().enumerate().map(move |(index, request)| match list.0.len() {
                1 => (place.clone(), request),
                _ => (format!("{place}[{index}]"), request),
            })
        })
    }

    fn sources(&self) -> impl Iterator<Item = (String, &Source)> {
        let of_rules = self.rules.iter().enumerate().flat_map(|(index, rule)| {
            [
                (format!("rules[{index}].result"), &rule.result),
                (format!("rules[{index}].reason"), &rule.reason),
            ]
        });
        let own = [("result".to_owned(), &self.result), ("reason".to_owned(), &self.reason)];
        own.into_iter()
            .chain(of_rules)
            .filter_map(|(place, source)| Some((place, source.as_ref()?)))
    }

    fn expressions(&self) -> Vec<(String, &Expression)> {
        let mut lists: Vec<(String, &Values)> = Vec::new();
        for (member, variables) in [("keep", &self.keep), ("track", &self.track)] {
            lists.extend(
                variables.0.iter().map(|(name, values)| (format!("{member}.{}", name.0), values)),
            );
        }
        let (percent, total) = match &self.percent {
            Some(ShortOrLong::Short(percent)) => (Some(percent), None),
            Some(ShortOrLong::Long(counts)) => (Some(&counts.done), Some(&counts.total)),
            None => (None, None),
        };
        let hint = self.hint.as_ref().map(|hint| match hint {
            ShortOrLong::Short(values) | ShortOrLong::Long(Milliseconds { ms: values }) => values,
        });
        let single = [
            ("word", self.word.as_ref()),
            ("hint", hint),
            ("percent", percent),
            ("percent", total),
            ("pages.items", self.pages.items.as_ref()),
            ("pages.cursor", self.pages.cursor.as_ref()),
        ];
        lists.extend(
            single.into_iter().filter_map(|(place, values)| Some((place.to_owned(), values?))),
        );
        lists.extend(self.sources().filter_map(|(place, source)| Some((place, source.values()?))));

        let mut all = Vec::new();
        for (place, values) in lists {
            all.extend(values.0.iter().map(|value| (place.clone(), value)));
        }
        for (index, rule) in self.rules.iter().enumerate() {
            all.extend(
                rule.when.0.iter().map(|(value, _)| (format!("rules[{index}].when"), value)),
            );
        }
        all
    }
}
