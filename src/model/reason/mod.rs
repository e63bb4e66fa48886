//! Why a decision is what it is. Deciding gives typed figures; they become a sentence only when a
//! reason is shown or serialised.

mod code;
mod count;
mod data;
mod limit;
mod service;
mod steady;

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

pub(crate) use code::ReasonCode;
pub(crate) use count::CountReason;
pub(crate) use data::{DataReason, RateDoubt, TimeDoubt};
pub(crate) use limit::{Cap, LimitReason, Shortfall};
pub(crate) use service::ServiceReason;
pub(crate) use steady::SteadyReason;

/// One step of an explanation.
#[derive(Debug, Clone)]
pub(crate) struct Reason {
    /// The group that it concerns, in a pool that has groups.
    group: Option<String>,
    topic: Topic,
}

macro_rules! topics {
    ($($topic:ident($reason:ty)),*) => {
        #[derive(Debug, Clone)]
        enum Topic {
            $($topic($reason),)*
        }

        $(impl From<$reason> for Reason {
            fn from(reason: $reason) -> Self {
                Self { group: None, topic: Topic::$topic(reason) }
            }
        })*

        impl Reason {
            pub(crate) fn code(&self) -> ReasonCode {
                match &self.topic {
                    $(Topic::$topic(reason) => reason.code(),)*
                }
            }
        }

        impl fmt::Display for Topic {
            fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
                match self {
                    $(Self::$topic(reason) => reason.fmt(out),)*
                }
            }
        }
    };
}

topics!(
    Count(CountReason),
    Data(DataReason),
    Limit(LimitReason),
    Service(ServiceReason),
    Steady(SteadyReason),
    Worded(WordedReason)
);

/// One step of an explanation.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
struct WordedReason {
    code: ReasonCode,
    /// A plain sentence for people. Programs should read `code`.
    text: String,
}

impl WordedReason {
    fn code(&self) -> ReasonCode {
        self.code
    }
}

impl fmt::Display for WordedReason {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.text)
    }
}

impl Reason {
    /// A reason that was worded before, as one read back from a log is.
    pub(crate) fn new(code: ReasonCode, text: impl Into<String>) -> Self {
        let text = text.into();
        WordedReason { code, text }.into()
    }

    pub(crate) fn in_group(self, group: Option<&str>) -> Self {
        let group = group.map(str::to_owned);
        Self { group, ..self }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if let Some(group) = &self.group {
            write!(out, "Group {group}: ")?;
        }
        self.topic.fmt(out)
    }
}

/// Reasons are equal when they read the same, so that one equals its stored copy.
impl PartialEq for Reason {
    fn eq(&self, other: &Self) -> bool {
        self.code() == other.code() && *self.to_string() == *other.to_string()
    }
}

impl Serialize for Reason {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let (code, text) = (self.code(), self.to_string());
        WordedReason { code, text }.serialize(out)
    }
}

impl<'de> Deserialize<'de> for Reason {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        WordedReason::deserialize(input).map(|worded| Self::new(worded.code, worded.text))
    }
}

impl PartialSchema for Reason {
    fn schema() -> RefOr<Schema> {
        WordedReason::schema()
    }
}

impl ToSchema for Reason {
    fn schemas(schemas: &mut Vec<(String, RefOr<Schema>)>) {
        WordedReason::schemas(schemas);
    }
}
