//! The options `bfd=true` and `bfd_KEY=VALUE`, which any kind of port takes.

use std::sync::Arc;

use weir_bfd::{Config, ConfigError};

use super::options::{boolean, pairs};

/// Gives what is left of `text` without them, too.
pub fn take(text: &str) -> Result<(String, Option<Arc<Config>>), String> {
    let is_bfd =
        |word: &str| word.starts_with("bfd=") || word.starts_with("bfd_") && word.contains('=');
    let mut words = text.split(',');
    let mut rest = Vec::from_iter(words.next());
    let (options, others): (Vec<_>, Vec<_>) = words.partition(|word| is_bfd(word));
    rest.extend(others);
    let (mut config, mut is_enabled) = (Config::default(), false);
    for (key, value) in pairs(options.iter().copied())? {
        let Some(short) = key.strip_prefix("bfd_") else {
            is_enabled = boolean(key, value)?;
            continue;
        };
        // The keys of addresses have the prefix in the database too.
        match config.set(short, value) {
            Err(ConfigError::UnknownKey) => config.set(key, value),
            outcome => outcome,
        }
        .map_err(|error| format!("{key} {error}"))?;
    }
    if !is_enabled && options.iter().any(|word| word.starts_with("bfd_")) {
        return Err("the settings of BFD need bfd=true".to_owned());
    }
    Ok((rest.join(","), is_enabled.then(|| Arc::new(config))))
}
