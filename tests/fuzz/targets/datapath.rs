//! A history of frames, table changes, reloads and overload, held to the datapath's invariants.

#![no_main]

#[allow(dead_code)]
#[path = "../../../pipelines/datapath/tests/datapath/frame.rs"]
mod frame;
#[path = "../../../pipelines/datapath/tests/datapath/history.rs"]
mod history;
#[path = "../../../pipelines/datapath/tests/datapath/invariants.rs"]
mod invariants;
#[allow(dead_code)]
#[path = "../../../pipelines/datapath/tests/datapath/outputs.rs"]
mod outputs;
#[allow(dead_code)]
#[path = "../../../pipelines/datapath/tests/datapath/rig.rs"]
mod rig;
#[allow(dead_code)]
#[path = "../../../pipelines/datapath/tests/datapath/traffic.rs"]
mod traffic;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    history::play(input);
});
