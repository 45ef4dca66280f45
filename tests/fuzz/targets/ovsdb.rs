//! Messages from an OVSDB server. The replica changes only together with an event that says so.

#![no_main]

#[path = "../../../pipelines/ovsdb/tests/ovsdb/server.rs"]
mod server;

use weir_ovsdb::Event;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut server = server::Server::new();
    server.greet(serde_json::json!({}));
    for piece in weir_seeds::pieces(input) {
        let before = server.client.replica().clone();
        match server.say(piece) {
            Ok(events) if events.iter().any(|it| matches!(it, Event::Changed(_))) => {}
            Ok(_) => assert_eq!(server.client.replica(), &before),
            Err(_) => server.client.connect(),
        }
        server.hear();
    }
});
