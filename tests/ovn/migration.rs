//! Guests come, move and go, while others talk.

use super::central::Ovn;
use super::chassis::Switch;
use super::traffic::undisturbed;
use crate::harness::is_root;

#[test]
fn a_guest_is_added_moved_and_deleted_while_others_lose_nothing() {
    if !is_root() {
        return;
    }
    let ovn = Ovn::start();
    let [first, second] = [1, 2].map(|number| ovn.chassis(number, Switch::weir("")));
    ovn.add_network(1);
    let client = ovn.add_guest(&first, "client", 1, 11);
    let server = ovn.add_guest(&second, "server", 1, 12);
    ovn.add_security_group("group", "client server", "tcp.dst == 80 || udp.dst == 80");
    ovn.sync();

    undisturbed(&client, &server, 80, || {
        let mover = ovn.add_guest(&first, "mover", 1, 13);
        ovn.nb("--wait=hv pg-set-ports group client server mover");
        let (web, _closed) = (mover.listen(80), mover.listen(81));
        let connections = [&client, &server].map(|guest| guest.call(&mover.address, &web));
        for connection in &connections {
            connection.exchange(100_000);
        }

        first.unplug(&mover);
        second.plug(&mover);
        ovn.sync();
        for connection in &connections {
            // The new chassis picks a connection up by a packet that its ACLs admit.
            connection.upload(100_000);
            connection.download(100_000);
        }
        client.call(&mover.address, &web).exchange(100_000);
        assert!(client.is_ignored(&mover.address, 81));

        second.unplug(&mover);
        ovn.nb("--wait=hv lsp-del mover");
        assert!(client.is_ignored(&mover.address, 80));
        for chassis in [&first, &second] {
            let ports = chassis.host.run("ovs-ofctl -O OpenFlow15 show br-int");
            assert!(
                ports.contains("(ovn-hv") && !ports.contains("(mover)"),
                "{ports}"
            );
        }
    });
    first.stop();
    second.stop();
}
