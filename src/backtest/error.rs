//! Why a backtest cannot be run.

use jiff::Timestamp;

use crate::model::units::in_words;

/// Each message names the cause and the mend. Durations are seconds.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum ReplayError {
    #[error(
        "the trace runs from {start} to {end}, and none of it lies in the range asked for; check --from, --until and --last"
    )]
    EmptyRange { start: Timestamp, end: Timestamp },
    #[error(
        "the range asked for is shorter than the trace's step of {}; lengthen --last, or widen --from and --until",
        in_words(*step)
    )]
    RangeUnderOneStep { step: f64 },
    #[error(
        "{} of traffic is more than the {} that can be replayed with a decision every {}; choose a part with --from and --until",
        in_words(*length),
        in_words(*longest),
        in_words(*interval)
    )]
    TooLong {
        length: f64,
        longest: f64,
        interval: f64,
    },
    #[error(
        "a warm-up of {} leaves nothing of the {} to score; shorten --warm-up",
        in_words(*warm_up),
        in_words(*length)
    )]
    WarmUpTooLong { warm_up: f64, length: f64 },
    #[error("all that follows the warm-up is a gap; shorten --warm-up")]
    OnlyGapsToScore,
    #[error(
        "the trace has no traffic figure for class {class:?} in this range; check --column, --from and --until"
    )]
    NoTraffic { class: String },
    #[error(
        "to replay objectives on tokens, a pool needs one class, and a history in which tokens slow as the batch grows: `ready`, `in_flight`, `objectives.first_token.mean` and `objectives.per_token.mean`; add those, or watch a dry run"
    )]
    Tokens,
    #[error(
        "an LLM server is replayed request by request, up to {most} of them; choose a part with --last, or lower --scale"
    )]
    TooManyTokens { most: f64 },
    #[error("the traffic is beyond any pool; check --column, --unit and --scale")]
    TrafficTooHeavy,
    #[error(
        "--baseline recorded needs a `ready` column in the trace, a pool without groups, and no --scale"
    )]
    NothingRecorded,
}
