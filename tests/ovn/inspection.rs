//! Each hypervisor inspects its own guests, once, and by their policies.

use std::io::{ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::time::Duration;

use super::central::{OUTSIDE, Ovn};
use super::chassis::{Chassis, Switch};
use super::guest::Guest;
use crate::harness::{Scratch, eventually, is_root, weir};

const RULES: &str = r#"alert udp any any -> any any (content:"question"; flowbits:set,asked; noalert; sid:1;)
    alert udp any any -> any any (content:"answer"; flowbits:isset,asked; sid:2;)
    drop udp any any -> any any (content:"attack"; sid:3;)
    alert udp any any -> any any (content:"knock"; threshold:type threshold, track by_src, count 2, seconds 600; sid:4;)
    rejectboth tcp any any -> any any (flow:established; content:"unwelcome"; sid:5;)"#;
const FLOATING: &str = "198.51.100.10";
const BALANCED: &str = "10.0.9.9";
const PATIENCE: Duration = Duration::from_secs(30);

/// Two sockets of one UDP connection.
struct Call {
    client: UdpSocket,
    server: UdpSocket,
}

impl Call {
    /// From the port above `port` to that one, at an `address` that leads to `server`.
    fn new(client: &Guest, address: &str, server: &Guest, port: u16) -> Self {
        let [client, server] = [(client, port + 1), (server, port)].map(|(guest, port)| {
            let socket = guest.within(|| UdpSocket::bind(("0.0.0.0", port))).unwrap();
            socket.set_read_timeout(Some(PATIENCE)).unwrap();
            socket
        });
        client.connect((address, port)).unwrap();
        Self { client, server }
    }

    /// Says each of `words`, and gives the first that arrives. The server answers that one.
    #[track_caller]
    fn say(&self, words: &[&str]) -> String {
        for word in words {
            self.client.send(word.as_bytes()).unwrap();
        }
        let mut text = [0; 64];
        let (len, caller) = self.server.recv_from(&mut text).unwrap();
        self.server.send_to(b"answer", caller).unwrap();
        self.client.recv(&mut [0; 64]).unwrap();
        String::from_utf8_lossy(&text[..len]).into_owned()
    }
}

fn inspecting(files: &Scratch, flags: &str) -> Switch {
    Switch::Weir(format!("--rules {} {flags}", files.write("rules", RULES)))
}

fn set_policy(chassis: &Chassis, guest: &Guest, policy: &str) {
    let name = &guest.name;
    chassis.vsctl(&format!(
        "set Interface {name} external_ids:weir-inspect={policy}"
    ));
}

/// Stops it, and gives each alert's sid, the server's port, its action and its logical port, in order.
fn alerts_of(chassis: Chassis) -> Vec<String> {
    let describe = |it: &serde_json::Value| {
        let (alert, port) = (&it["alert"], &it["flow"]["dest_port"]);
        let [action, name] =
            [&alert["action"], &it["iface_id"]].map(|it| it.as_str().unwrap_or("-"));
        format!("{port} sid {} {action} {name}", alert["signature_id"])
    };
    let mut alerts = Vec::from_iter(chassis.stop().unwrap().alerts.iter().map(describe));
    alerts.sort();
    alerts
}

/// The client says what is unwelcome, and both ends are reset.
#[track_caller]
fn is_rejected(client: &Guest, address: &str, server: &Guest, port: u16) {
    let listener = server
        .within(|| TcpListener::bind(("0.0.0.0", port)))
        .unwrap();
    let mut near = client
        .within(|| TcpStream::connect((address, port)))
        .unwrap();
    let far = listener.accept().unwrap().0;
    near.write_all(b"unwelcome").unwrap();
    for mut end in [near, far] {
        end.set_read_timeout(Some(PATIENCE)).unwrap();
        let outcome = end.read(&mut [0; 16]).map_err(|error| error.kind());
        assert_eq!(outcome, Err(ErrorKind::ConnectionReset), "{end:?}");
    }
}

#[test]
fn an_answer_meets_its_question_once_in_each_hypervisor_whatever_lies_between() {
    if !is_root() {
        return;
    }
    let (ovn, files) = (Ovn::start(), Scratch::new());
    let one = ovn.chassis(1, inspecting(&files, "--mode ips --cores 0,1"));
    let two = ovn.chassis(2, inspecting(&files, "--mode ips"));
    ovn.add_network(1);
    ovn.add_network(2);
    let outside = ovn.add_gateway(&[&one]);
    let client = ovn.add_guest(&one, "client", 1, 11);
    let near = ovn.add_guest(&one, "near", 2, 12);
    let far = ovn.add_guest(&two, "far", 2, 13);
    ovn.add_security_group("servers", "near far", "ip");
    // With a DNS record, OVN pauses every query from that switch.
    ovn.nb(&format!(
        "--log acl-add net1 from-lport 1000 'udp.dst == 1010' allow-related
        lr-nat-add router dnat_and_snat {FLOATING} {far}
        lb-add balancer {BALANCED}:1030 {near}:1030 udp
        lb-add hairpin {BALANCED}:1040 {near}:1040 udp
        ls-lb-add net1 balancer
        ls-lb-add net2 hairpin
        --id=@names create DNS records:known=10.0.0.1
        set Logical_Switch net1 dns_records=@names",
        near = near.address,
        far = far.address,
    ));
    ovn.sync();
    // The gateway learns the way out.
    near.reaches(OUTSIDE);

    let ways = [
        (&client, near.address.as_str(), &near, 1010),
        (&client, &far.address, &far, 1020),
        (&client, BALANCED, &near, 1030),
        (&near, BALANCED, &near, 1040),
        (&near, OUTSIDE, &outside, 1050),
        (&far, OUTSIDE, &outside, 1060),
        (&outside, FLOATING, &far, 1070),
        (&client, FLOATING, &far, 1080),
        (&client, &near.address, &near, 53),
    ];
    for (client, address, server, port) in ways {
        assert_eq!(
            Call::new(client, address, server, port).say(&["question"]),
            "question"
        );
    }
    is_rejected(&client, &far.address, &far, 2010);
    is_rejected(&outside, FLOATING, &far, 2020);
    // Now it is the receiver's hypervisor that rejects.
    set_policy(&one, &client, "off");
    is_rejected(&client, &far.address, &far, 2030);

    let expected = [
        "1010 sid 2 allowed client",
        "1020 sid 2 allowed client",
        "1030 sid 2 allowed client",
        "1040 sid 2 allowed near",
        "1050 sid 2 allowed near",
        "1060 sid 2 allowed -",
        "1070 sid 2 allowed -",
        "1080 sid 2 allowed client",
        "2010 sid 5 blocked client",
        "2020 sid 5 blocked -",
        "53 sid 2 allowed client",
    ];
    assert_eq!(alerts_of(one), expected);
    let expected = [
        "1020 sid 2 allowed far",
        "1060 sid 2 allowed far",
        "1070 sid 2 allowed far",
        "1080 sid 2 allowed far",
        "2030 sid 5 blocked far",
    ];
    assert_eq!(alerts_of(two), expected);
}

#[test]
fn tenants_with_the_same_addresses_stay_apart_and_have_their_own_policies() {
    if !is_root() {
        return;
    }
    let (ovn, files) = (Ovn::start(), Scratch::new());
    let one = ovn.chassis(1, inspecting(&files, "--events flow"));
    let two = ovn.chassis(2, inspecting(&files, "--cores 0,1"));
    let [red, blue] = ["red", "blue"].map(|tenant| {
        ovn.nb(&format!("ls-add {tenant}"));
        [(&one, 1), (&two, 2)].map(|(chassis, host)| {
            let (name, mac) = (format!("{tenant}{host}"), format!("02:00:00:00:00:0{host}"));
            let guest = Guest::new(&name, &mac, &format!("10.0.0.{host}"));
            ovn.nb(&format!(
                "lsp-add {tenant} {name}
                lsp-set-addresses {name} '{mac} {}'",
                guest.address
            ));
            chassis.plug(&guest);
            guest.run(&format!("ip address add {}/24 dev eth0", guest.address));
            guest
        })
    });
    ovn.sync();
    let call =
        |[client, server]: &[Guest; 2], port| Call::new(client, &server.address, server, port);

    call(&red, 1010).say(&["question, knock"]);
    call(&blue, 1010).say(&["knock"]);
    call(&blue, 1020).say(&["knock"]);

    set_policy(&two, &blue[1], "ips");
    assert_eq!(call(&blue, 1030).say(&["attack", "hello"]), "hello");
    assert_eq!(call(&red, 1030).say(&["attack"]), "attack");

    set_policy(&one, &red[0], "off");
    set_policy(&two, &red[1], "strict");
    call(&red, 1040).say(&["attack"]);
    let [weir_one, weir_two] = [&one, &two].map(|chassis| chassis.weir().unwrap());
    weir_one.counts("weir_uninspected_packets_total{cause=\"policy\"}", 2);
    eventually("the bad value is named", || {
        weir_two.log().contains("strict").then_some(())
    });
    let listing = weir(&format!(
        "ctl connections --state-dir {}",
        one.host.files.path("state")
    ))
    .output()
    .unwrap()
    .stdout;
    assert!(String::from_utf8_lossy(&listing).contains("server=10.0.0.2:1020, iface_id=blue1, "));

    let expected = [
        "1010 sid 2 allowed red2",
        "1020 sid 4 allowed blue2",
        "1030 sid 3 allowed red2",
        "1030 sid 3 blocked blue2",
        "1040 sid 3 allowed red2",
    ];
    assert_eq!(alerts_of(two), expected);

    // These records are written at exit, when one of their ports has gone.
    one.unplug(&blue[0]);
    let events = one.stop().unwrap().events;
    let records =
        (events.iter()).filter(|it| it["event_type"] == "flow" && it["dest_port"] == 1010);
    let mut names = Vec::from_iter(records.map(|it| it["iface_id"].as_str()));
    names.sort_unstable();
    assert_eq!(names, [Some("blue1"), Some("red1")]);
}
