//! The store, on a real folder.

use std::fs;
use std::path::Path;

use weir_filestore::{FileStore, WhenBusy};

const ABC: &str = "ba/ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";

fn put(store: &FileStore, pieces: &[&[u8]]) -> bool {
    let mut upload = store.begin();
    let is_taken = pieces.iter().all(|piece| upload.write(piece.to_vec()));
    match is_taken {
        true => upload.finish(),
        false => drop(upload),
    }
    store.flush();
    is_taken
}

fn unfinished(folder: &Path) -> usize {
    fs::read_dir(folder.join("tmp")).unwrap().count()
}

#[test]
fn a_file_is_named_after_its_hash_and_takes_room_once() {
    let folder = tempfile::tempdir().unwrap();
    let store = FileStore::open(folder.path(), 8 << 10, WhenBusy::Wait).unwrap();
    assert!((0..5).all(|_| put(&store, &[b"a", b"bc"])));
    assert_eq!(fs::read(folder.path().join(ABC)).unwrap(), b"abc");
    assert_eq!(unfinished(folder.path()), 0);
}

#[test]
fn a_file_that_outgrows_the_limit_leaves_nothing_and_gives_its_room_back() {
    let folder = tempfile::tempdir().unwrap();
    let store = FileStore::open(folder.path(), 8 << 10, WhenBusy::Wait).unwrap();
    assert!(!put(&store, &[&[0; 5000], &[0; 5000]]));
    assert_eq!(unfinished(folder.path()), 0);
    assert!(put(&store, &[b"one"]) && put(&store, &[b"two"]));
    assert!(!put(&store, &[b"three"]));
}

#[test]
fn files_of_an_earlier_run_count_and_its_unfinished_ones_go() {
    let folder = tempfile::tempdir().unwrap();
    for name in [ABC, "tmp/file.0"] {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, "abc").unwrap();
    }
    let store = FileStore::open(folder.path(), 4 << 10, WhenBusy::Wait).unwrap();
    assert_eq!(unfinished(folder.path()), 0);
    assert!(!put(&store, &[b"more"]));
    assert!(FileStore::open(folder.path(), 4 << 10, WhenBusy::Wait).is_err());
}
