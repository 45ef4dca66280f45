//! Saved flows, when ports come and go and the disk lets weir down.

use std::fs;
use std::process::Command;

use crate::harness::{Appliance, Scratch, eventually, is_root, stdout_of};
use crate::open_vswitch::Ofctl;

fn start(scratch: &Scratch, ports: &str, flags: &str) -> (Appliance<'static>, Ofctl) {
    let socket = format!("unix:{}", scratch.path("of"));
    let ports = String::from_iter(ports.split(' ').map(|name| format!("--port {name}=null ")));
    let state = scratch.path("disk/state");
    let flags = format!("{ports} --openflow {socket} --state-dir {state} {flags}");
    (Appliance::start(None, &flags), Ofctl(socket))
}

fn wait_until_saved(scratch: &Scratch, words: &str) {
    eventually("the flow is saved", || {
        (scratch.read("disk/state/saved-flows").contains(words)).then_some(())
    });
}

#[test]
fn flows_wait_for_an_absent_port_and_outlive_a_deleted_state_folder() {
    let scratch = Scratch::new();
    let (weir, ofctl) = start(&scratch, "a b c", "");
    ofctl.run("del-flows", &[]);
    ofctl.run("add-flow", &["in_port=b actions=c,a"]);
    fs::rename(scratch.path("disk"), scratch.path("gone")).unwrap();
    wait_until_saved(&scratch, "in_port=2");
    weir.stop();

    let (weir, ofctl) = start(&scratch, "a c", "");
    assert_eq!(ofctl.flows(), ["in_port=65279 actions=output:2,output:1"]);
    assert!(
        weir.stop()
            .log
            .contains(r#"the port "b", which this run lacks"#)
    );

    let (weir, ofctl) = start(&scratch, "c a b", "");
    assert_eq!(ofctl.flows(), ["in_port=3 actions=output:1,output:2"]);
    weir.stop();
}

/// A small file system, until this is dropped.
struct Disk(String);

impl Drop for Disk {
    fn drop(&mut self) {
        Command::new("umount")
            .args(["--lazy", &self.0])
            .status()
            .ok();
    }
}

#[test]
fn a_full_disk_stops_no_start_and_loses_no_flow_once_it_has_room() {
    if !is_root() {
        return;
    }
    let scratch = Scratch::new();
    let disk = Disk(scratch.path("disk"));
    fs::create_dir(&disk.0).unwrap();
    stdout_of(Command::new("mount").args(["-t", "tmpfs", "-o", "size=64k", "none", &disk.0]));
    let (weir, ofctl) = start(&scratch, "a b", "");
    ofctl.run("add-flow", &["tcp actions=drop"]);
    weir.stop();

    fs::write(scratch.path("disk/logs"), [0; 1 << 16]).unwrap_err();
    let (weir, ofctl) = start(&scratch, "a b", "");
    ofctl.run("add-flow", &["udp actions=drop"]);
    assert_eq!(ofctl.flows().len(), 3);
    weir.counts("weir_openflow_save_failures_total", 1);
    fs::remove_file(scratch.path("disk/logs")).unwrap();
    wait_until_saved(&scratch, "udp");
    weir.stop();

    let (weir, ofctl) = start(&scratch, "a b", "");
    assert_eq!(ofctl.flows().len(), 3);
    weir.stop();
}
