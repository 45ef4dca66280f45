//! A BBQ device whose replies are forged, with good checksums. No job may be lost or served twice.

#![no_main]

#[allow(dead_code)]
#[path = "../../../hw/host/tests/faults/rig.rs"]
mod rig;

use rig::{REPORT, Rig, Step};
use weir_bbq::wire::Header;
use weir_surge::{Answer, End, RankQueue, Tag};

/// Flips bits of a frame, and seals it again for the number of words that it then claims.
fn forge(frame: &mut [u8], at: u8, bits: u8) {
    let at = usize::from(at) % frame.len();
    frame[at] ^= bits;
    let end = 28 + 4 * usize::from(u16::from_be_bytes([frame[18], frame[19]]));
    if let Some((sealed, [a, b, c, d, ..])) = frame.split_at_mut_checked(end) {
        [*a, *b, *c, *d] = crc32fast::hash(&sealed[12..]).to_le_bytes();
    }
}

fn take(rig: &mut Rig, step: Step, served: &mut Vec<u16>) {
    rig.take(step);
    for end in [End::Min, End::Max] {
        while let Some(answer) = rig.host.answer(end) {
            if let Answer::Entry(Tag(tag)) = answer {
                served.push(tag as u16);
            }
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    std::hint::black_box(Header::read(input).map(|(_, words)| words.count()));
    let (mut rig, mut served) = (Rig::new(&REPORT), Vec::new());
    for &[kind, high, low] in input.as_chunks().0.iter().take(500) {
        let step = match kind % 12 {
            0..3 => Step::Push(u16::from_be_bytes([high, low]) % 4000),
            3 => Step::Pop([End::Min, End::Max][usize::from(low & 1)]),
            4 | 5 => Step::Exchange,
            6 => Step::Serve,
            7 => Step::Wait(8 * u64::from(low)),
            8 => [Step::Lose, Step::Repeat][usize::from(high & 1)](usize::from(low & 1)),
            9 => Step::Reset,
            _ => {
                if let Some(frame) = rig.device.borrow_mut().cable[1].front_mut() {
                    forge(frame, high, low);
                }
                continue;
            }
        };
        take(&mut rig, step, &mut served);
    }
    let pops = vec![Step::Pop(End::Min); rig.used.len() + 1];
    let calm = [Step::Exchange, Step::Serve, Step::Wait(100)].repeat(40);
    for step in [&calm[..], &pops, &calm].concat() {
        take(&mut rig, step, &mut served);
    }
    served.sort_unstable();
    assert_eq!(served, Vec::from_iter(rig.used));
});
