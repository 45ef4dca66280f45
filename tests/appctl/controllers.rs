//! A bridge's fail mode and versions, as its controllers come and go.

use std::io::Write;
use std::os::unix::net::UnixListener;

use super::{appctl, failure};
use crate::harness::{Ovsdb, eventually, is_root};
use crate::openflow::assert_has;

const HELLO: [u8; 8] = [4, 0, 0, 8, 0, 0, 0, 1];

#[test]
fn a_standalone_bridge_fails_open_until_a_controller_takes_charge() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let (weir, host) = (database.weir(""), &database.host);
    let flows = |bridge: &str| {
        host.run(&format!("ovs-ofctl --no-stats dump-flows {bridge}"))
            .trim()
            .to_owned()
    };
    let comes_to = |wanted: &str| eventually(wanted, || (flows("open") == wanted).then_some(()));
    database.vsctl("add-br open \n add-br shut \n set-fail-mode shut secure");
    assert_eq!(
        [flows("open"), flows("shut")],
        ["priority=0 actions=NORMAL", ""]
    );

    for bridge in ["shut", "open"] {
        database.vsctl(&format!(
            "--id=@c create controller target='\"unix:{bridge}.controller\"' inactivity_probe=1000 max_backoff=1000
            set bridge {bridge} controller=@c"
        ));
    }
    host.run("ovs-ofctl add-flow shut arp,actions=drop");
    comes_to("priority=65535 actions=NORMAL");
    assert_eq!(flows("shut"), "arp actions=drop");

    let listener = UnixListener::bind(host.files.path("open.controller")).unwrap();
    let mut controller = listener.accept().unwrap().0;
    database.vsctl("set controller open inactivity_probe=0");
    controller.write_all(&HELLO).unwrap();
    database.shows("controller open is_connected role", "true other");
    comes_to("");
    appctl(&database, "bridge/reconnect open");
    listener.accept().unwrap();

    database.vsctl("del-controller open \n del-controller shut");
    assert_eq!(
        [flows("open"), flows("shut")],
        ["priority=0 actions=NORMAL", ""]
    );
    database.vsctl("set bridge open protocols=OpenFlow13,OpenFlow14");
    assert_has(
        &failure(&database, "ovs-ofctl show open", 1),
        &["version negotiation failed"],
    );
    assert_has(
        &host.run("ovs-ofctl -O OpenFlow13,OpenFlow14,OpenFlow15 show open"),
        &["(OF1.4)"],
    );
    weir.stop();
}
