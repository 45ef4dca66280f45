//! Flags that take one of a few words, each with its explanation for `--help`.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

/// The word, the value that it stands for, and what it means.
pub type Choices<T> = &'static [(&'static str, T, &'static str)];

pub fn one_of<T: Copy + Send + Sync>(choices: Choices<T>) -> impl TypedValueParser<Value = T> {
    let words = (choices.iter()).map(|&(word, _, help)| PossibleValue::new(word).help(help));
    PossibleValuesParser::new(words).try_map(move |given| {
        let choice = choices.iter().find(|choice| choice.0 == given);
        choice.map(|choice| choice.1).ok_or("no such value")
    })
}
