//! A rule file, which two more pieces can give a `threshold.config` and a `classification.config`.

#![no_main]

#[allow(dead_code)]
#[path = "../../../pipelines/detect/tests/inspection/rig.rs"]
mod rig;

use std::fs;
use std::sync::Arc;

use rig::{CLIENT, Rig, SERVER};
use weir_detect::{Engine, Settings};
use weir_rules::{Rule, RuleSet, Variables};
use weir_text::Source;

const FILES: [&str; 3] = ["a.rules", "threshold.config", "classification.config"];
/// Compiling takes a hundred times as long as reading, so one input in so many goes that far.
const COMPILE_EVERY: usize = 8;

fn read(pieces: &[&[u8]]) -> Result<RuleSet, String> {
    if let [text] = pieces {
        return Ok(RuleSet::parse(
            &Source::decode(FILES[0], *text),
            &Variables::default(),
        ));
    }
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in FILES.iter().zip(pieces) {
        fs::write(folder.path().join(name), text).unwrap();
    }
    RuleSet::load(&[folder.path()], &Variables::default()).map_err(|error| error.to_string())
}

/// Whatever loads must compile, and then cope with traffic.
fn inspect_with(rules: Vec<Rule>, payload: &[u8]) {
    let engine = Engine::compile(rules, None, |_, _| {}).unwrap();
    let mut rig = Rig::with(Arc::new(engine), Settings::default());
    let mut wire = rig.connect(40_000);
    let text = String::from_utf8_lossy(payload);
    rig.feed(&wire.send(
        CLIENT,
        "GET /a%20b?c=12 HTTP/1.1\r\nHost: example.com\r\n\r\n",
    ));
    rig.feed(&wire.send(SERVER, rig::response(&text)));
    rig.feed(&rig::client(40_001).udp(payload));
    rig.finish().eve();
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok(set) = read(&Vec::from_iter(weir_seeds::pieces(input))) else {
        return;
    };
    for skipped in &set.skipped {
        assert!(skipped.diagnostic.to_string().contains(FILES[0]));
    }
    if input.len().is_multiple_of(COMPILE_EVERY) && !set.rules.is_empty() {
        inspect_with(set.rules, input);
    }
});
