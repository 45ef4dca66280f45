//! Real files, pipes and sockets.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read};
use std::os::unix::net::{UnixDatagram, UnixListener};
use std::path::PathBuf;

use nix::sys::stat::Mode;
use tempfile::TempDir;

use super::*;

fn scratch() -> (TempDir, PathBuf) {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("sink");
    (folder, path)
}

fn write(sink: &mut Sink, lines: &[&str]) -> Result<(), PartialWrite> {
    let mut batch = Batch::default();
    lines.iter().for_each(|line| batch.push_line(line).unwrap());
    sink.write(&mut batch)
}

fn first_line(reader: impl Read) -> String {
    BufReader::new(reader).lines().next().unwrap().unwrap()
}

#[test]
fn a_torn_line_is_ended_and_a_whole_one_is_not() {
    let (_folder, path) = scratch();
    for (before, after) in [
        ("{\"to", "{\"to\nnew\n"),
        ("old\n", "old\nnew\n"),
        ("", "new\n"),
    ] {
        fs::write(&path, before).unwrap();
        write(&mut Sink::lines(&path, WhenFull::Wait).unwrap(), &["new"]).unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), after);
    }
}

#[test]
fn a_file_that_is_emptied_renamed_or_deleted_with_its_folder_starts_with_the_header() {
    let (folder, path) = scratch();
    fs::write(&path, "an earlier run").unwrap();
    let format = Format::Headed(b"header ".to_vec());
    let mut sink = Sink::open(&path, format, WhenFull::Drop).unwrap();
    let troubles: [&dyn Fn() -> io::Result<()>; 4] = [
        &|| Ok(()),
        &|| fs::write(&path, ""),
        &|| fs::rename(&path, path.with_extension("1")),
        &|| fs::remove_dir_all(folder.path()),
    ];
    for trouble in troubles {
        trouble().unwrap();
        write(&mut sink, &["record"]).unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "header record\n");
    }
}

#[test]
fn lines_wait_for_each_reader_of_a_pipe() {
    let (_folder, path) = scratch();
    nix::unistd::mkfifo(&path, Mode::S_IRWXU).unwrap();
    let mut sink = Sink::lines(&path, WhenFull::Drop).unwrap();
    for line in ["first", "second"] {
        thread::scope(|scope| {
            scope.spawn(|| write(&mut sink, &[line]).unwrap());
            assert_eq!(first_line(File::open(&path).unwrap()), line);
        });
    }
}

#[test]
fn no_file_takes_the_place_of_a_socket_whose_listener_restarts() {
    let (_folder, path) = scratch();
    let name = format!("unix:{}", path.display());
    assert!(Sink::lines(name.as_ref(), WhenFull::Wait).is_err());
    let mut sink = Sink::lines(name.as_ref(), WhenFull::Drop).unwrap();
    for line in ["first", "second"] {
        assert!(sink.follow_name().is_err());
        thread::scope(|scope| {
            scope.spawn(|| write(&mut sink, &[line]).unwrap());
            let listener = UnixListener::bind(&path).unwrap();
            assert_eq!(first_line(listener.accept().unwrap().0), line);
        });
        fs::remove_file(&path).unwrap();
    }
}

#[test]
fn each_line_is_a_datagram_and_one_that_is_too_long_costs_no_other() {
    let (_folder, path) = scratch();
    let reader = UnixDatagram::bind(&path).unwrap();
    let mut sink = Sink::lines(&path, WhenFull::Wait).unwrap();
    let outcome = write(&mut sink, &["one", &"x".repeat(64 << 20), "two"]);
    assert_eq!(outcome.unwrap_err().written, 2);
    for line in [b"one\n", b"two\n"] {
        let mut message = [0; 64];
        let len = reader.recv(&mut message).unwrap();
        assert_eq!(&message[..len], line);
    }
}
