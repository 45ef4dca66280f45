//! Turns what the tests feed to each parser into seeds for its fuzz target.
//!
//! A seed is a list of pieces with a marker between them. With lengths in front of them instead,
//! most insertions would spoil every later piece.

#![forbid(unsafe_code)]

use std::cell::Cell;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;
use std::sync::LazyLock;
use std::{env, fs};

const MARKER: &[u8] = b"\xfe\xc0\xde\xfe";
const LONGEST_SEED: usize = 8192;

thread_local! {
    /// Each test has a thread, so a property test cannot crowd out the others.
    static KEPT: Cell<usize> = const { Cell::new(0) };
}
const SEEDS_PER_TEST: usize = 50;

static CORPUS: LazyLock<Option<PathBuf>> =
    LazyLock::new(|| env::var_os("WEIR_FUZZ_CORPUS").map(PathBuf::from));

/// Saves a seed for `target`, if the variable `WEIR_FUZZ_CORPUS` names a folder.
pub fn keep(target: &str, pieces: impl IntoIterator<Item = impl AsRef<[u8]>>) {
    let Some(corpus) = &*CORPUS else { return };
    let pieces = Vec::from_iter(pieces.into_iter().map(|piece| piece.as_ref().to_vec()));
    let mut seed = pieces.join(MARKER);
    seed.truncate(LONGEST_SEED);
    if KEPT.replace(KEPT.get() + 1) < SEEDS_PER_TEST {
        let (folder, mut name) = (corpus.join(target), DefaultHasher::new());
        seed.hash(&mut name);
        fs::create_dir_all(&folder)
            .and_then(|()| fs::write(folder.join(format!("{:016x}", name.finish())), seed))
            .expect("the corpus can be written");
    }
}

/// The pieces of a seed, or of what a fuzzer has made of it.
pub fn pieces(seed: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut start = 0;
    let ends = memchr::memmem::find_iter(seed, MARKER).chain([seed.len()]);
    ends.map(move |end| &seed[std::mem::replace(&mut start, end + MARKER.len())..end])
}

#[test]
fn pieces_are_what_lies_between_markers() {
    let written: [&[u8]; 4] = [b"", b"one", b"", b"\xfe two"];
    assert_eq!(Vec::from_iter(pieces(&written.join(MARKER))), written);
}
