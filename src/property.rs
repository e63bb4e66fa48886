//! What the property tests share. `PROPTEST_CASES=20000 cargo test --lib` searches further.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

pub(crate) fn seeded() -> ProptestConfig {
    ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// The text with one to three stretches cut out or replaced.
pub(crate) fn damaged(sound: &str) -> impl Strategy<Value = String> + use<> {
    let sound: Vec<char> = sound.chars().collect();
    let junk = "[ -~\n\0é]{0,4}|-1|1e999|NaN|99999999999999999999";
    let edits = prop::collection::vec((any::<Index>(), 0..8usize, junk), 1..=3);
    edits.prop_map(move |edits| {
        let mut text = sound.clone();
        for (at, cut, junk) in edits {
            let at = at.index(text.len() + 1);
            text.splice(at..(at + cut).min(text.len()), junk.chars());
        }
        text.into_iter().collect()
    })
}

/// The document with one or two of its values replaced, mostly by an extreme of the same type.
pub(crate) fn with_odd_values(sound: Value) -> impl Strategy<Value = Value> {
    let numbers = json!([
        0,
        1,
        -1,
        1e-300,
        1e-9,
        0.999_999_999,
        1e5,
        1e9,
        4_294_967_295u32,
        1e300
    ]);
    let texts = json!([
        "",
        "0s",
        "1ns",
        "1ms",
        "6h",
        "30d",
        "3650d",
        "-1s",
        "24:00",
        "é\"\n",
        "9999-12-31 23:59"
    ]);
    let others = json!([true, [], {}, [[]], "1", 0.5]);
    let one_of = |values: Value| select(values.as_array().unwrap().clone());
    let edit = (
        any::<Index>(),
        0..8,
        one_of(numbers),
        one_of(texts),
        one_of(others),
    );
    prop::collection::vec(edit, 1..=2).prop_map(move |edits| {
        let mut document = sound.clone();
        for (at, kind, number, text, other) in edits {
            let mut leaves = leaves(&mut document);
            let leaf = leaves.swap_remove(at.index(leaves.len()));
            *leaf = match leaf {
                Value::Number(_) if kind > 0 => number,
                Value::String(_) if kind > 0 => text,
                _ => other,
            };
        }
        document
    })
}

fn leaves(value: &mut Value) -> Vec<&mut Value> {
    match value {
        Value::Array(items) => items.iter_mut().flat_map(leaves).collect(),
        Value::Object(fields) => fields.values_mut().flat_map(leaves).collect(),
        leaf => vec![leaf],
    }
}
