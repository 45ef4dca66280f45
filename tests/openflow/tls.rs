//! OpenFlow over TLS, with the keys and certificates that `ovs-pki` makes.

use std::fs::{self, File};
use std::process::{Command, Stdio};

use super::assert_has;
use crate::harness::{Appliance, Process, Scratch, eventually, stdout_of};
use crate::open_vswitch::Ofctl;

/// Authorities for switches and for controllers, and one identity from each.
pub struct Pki(Scratch);

impl Pki {
    pub fn new() -> Self {
        let files = Scratch::new();
        for words in [
            "init",
            "req+sign switch switch",
            "req+sign controller controller",
        ] {
            let mut command = Command::new("ovs-pki");
            command.args(["--dir=pki", "--log=log", "--batch"]);
            stdout_of(command.args(words.split(' ')).current_dir(files.path("")));
        }
        Self(files)
    }

    /// The flags, of weir and of `ovs-ofctl` alike, for being one kind of peer and trusting another.
    pub fn flags(&self, own: &str, trusted: &str) -> String {
        let (own, ca) = (self.0.path(own), self.authority(trusted));
        format!("--private-key={own}-privkey.pem --certificate={own}-cert.pem --ca-cert={ca}")
    }

    fn authority(&self, kind: &str) -> String {
        self.0.path(&format!("pki/{kind}ca/cacert.pem"))
    }
}

/// The rest of the first line that has these words.
fn after(words: &str, text: impl Fn() -> String) -> String {
    eventually(words, || {
        Some(text().split_once(words)?.1.split_once('\n')?.0.to_owned())
    })
}

#[test]
fn a_listener_serves_only_peers_whose_certificate_its_authority_has_signed() {
    let pki = Pki::new();
    let flags = pki.flags("switch", "controller");
    let appliance = Appliance::start(None, &format!("--port null --openflow pssl:0 {flags}"));
    let ofctl = Ofctl(after("listening for OpenFlow on ", || appliance.log()));
    let [trusted, stranger] = ["controller", "switch"].map(|own| pki.flags(own, "switch"));

    // Both the bundle and the dump are far longer than any buffer on their way.
    let flows = String::from_iter((1..=9000).map(|n| format!("priority={n},actions=drop\n")));
    ofctl.run(
        &format!("{trusted} --bundle add-flows"),
        &[&pki.0.write("flows", flows)],
    );
    let dump = |flags: &str| ofctl.attempt(&format!("{flags} dump-flows"), &[]);
    let count = |flags| {
        String::from_utf8_lossy(&dump(flags).stdout)
            .matches("priority")
            .count()
    };
    assert_eq!((count(&trusted), count(&stranger)), (9001, 0));
    after("TLS has failed: invalid peer certificate", || {
        appliance.log()
    });
    let in_the_clear = Ofctl(ofctl.0.replace("ssl:", "tcp:"));
    assert!(!in_the_clear.attempt("show", &[]).status.success());

    fs::write(pki.authority("controller"), "half a renewal").unwrap();
    assert_eq!(count(&trusted), 9001);
    assert_has(&appliance.log(), &["--ca-cert", "from before stay in use"]);
    fs::copy(pki.authority("switch"), pki.authority("controller")).unwrap();
    assert_eq!((count(&trusted), count(&stranger)), (0, 9001));
    appliance.stop();
}

#[test]
fn a_controller_is_obeyed_only_if_the_authority_has_signed_its_certificate() {
    let pki = Pki::new();
    let (own, ca) = (pki.0.path("controller"), pki.authority("switch"));
    let server = format!(
        "s_server -accept 127.0.0.1:0 -Verify 1 -verify_return_error \
         -key {own}-privkey.pem -cert {own}-cert.pem -CAfile {ca}"
    );
    // It sends what it reads, which is a hello, and ends when its input does.
    let (input, mut hello) = std::io::pipe().unwrap();
    let mut command = Command::new("openssl");
    command
        .args(server.split_whitespace())
        .stdin(input)
        .stderr(Stdio::null());
    let _server = Process::start(command.stdout(File::create(pki.0.path("server")).unwrap()));
    let said = || String::from_utf8_lossy(&fs::read(pki.0.path("server")).unwrap()).into_owned();
    let address = after("ACCEPT ", said);
    let start = |trusted| {
        let flags = pki.flags("switch", trusted);
        Appliance::start(
            None,
            &format!("--port null --controller ssl:{address} {flags}"),
        )
    };

    let wary = start("switch");
    after("TLS has failed: invalid peer certificate", || wary.log());
    wary.stop();
    let appliance = start("controller");
    after("Client certificate", said);
    std::io::Write::write_all(&mut hello, &[6, 0, 0, 8, 0, 0, 0, 1]).unwrap();
    after("connected to the controller at ssl:", || appliance.log());
    appliance.stop();
}

#[test]
fn files_that_are_missing_or_do_not_belong_together_stop_the_start() {
    let pki = Pki::new();
    let good = pki.flags("switch", "controller");
    for (flags, words) in [
        (String::new(), "needs --private-key"),
        (
            good.replace("switch-privkey", "controller-privkey"),
            "cannot be used with --certificate",
        ),
        (
            good.replace("switch-privkey", "switch-cert"),
            "cannot read an unencrypted key",
        ),
        (good.replace("cacert", "absent"), "--ca-cert"),
    ] {
        let run = Appliance::launch(None, &format!("--port null --openflow pssl:0 {flags}")).wait();
        assert!(!run.status.success());
        assert_has(&run.log, &[words]);
    }
}
