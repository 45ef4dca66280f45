//! Messages from a controller. What they leave in the tables must survive being saved as text.

#![no_main]

#[allow(dead_code)]
#[path = "../../../pipelines/openflow/tests/openflow/peer.rs"]
mod peer;

use peer::Bench;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut bench = Bench::new("");
    let mut version = peer::V13;
    for piece in weir_seeds::pieces(input) {
        let mut message = piece.to_vec();
        // A wrong length ends the session, so most are mended.
        if let [_, _, high, low, _, _, _, 1..=255, ..] = &mut message[..] {
            [*high, *low] = (piece.len() as u16).to_be_bytes();
        }
        if let Some(&next) = piece.first().filter(|it| peer::VERSIONS.contains(it))
            && std::mem::replace(&mut version, next) != next
        {
            bench.connect_in(version);
        }
        bench.ask(&message);
    }
    bench.connect();
    bench.ask(&peer::dump_request());
    let contents = bench.contents();
    assert_eq!(Bench::new(&contents.join("\n")).contents(), contents);
    bench.wait(100);
});
