//! The lines that scripts read are those of Open vSwitch.

use super::{appctl, two_bridges};
use crate::harness::{Ovsdb, eventually, is_root};
use crate::openflow::DATAGRAM;

const FLOWS: &str = "\
cookie=0xab,priority=10,ip,in_port=1 actions=load:1->reg0[],resubmit(,1)
table=1,cookie=0xcd,ip actions=ct(commit,zone=4,table=2,exec(set_field:2/3->ct_mark))
table=2,ip,ct_state=+trk+new actions=resubmit(,5),dec_ttl,mod_dl_src:02:00:00:00:00:09,resubmit(,3)
table=2,ip,ct_state=+trk+est actions=ct(zone=5,table=4,nat)
table=2,priority=1 actions=drop
table=3 actions=2
table=4,ip,ct_state=+rpl actions=push_vlan:0x8100,set_field:4100->vlan_vid,in_port
arp actions=goto_table:3
ipv6 actions=set_field:2001:db8::1->ipv6_dst,dec_ttl,LOCAL
dl_type=0x1234 actions=normal
";

/// Tables with their indentation, cookies and bridges, and what each pass comes to. Ids are each switch's own,
/// and only weir needs a `ct_clear` to cross a patch port.
fn outline(trace: &str) -> String {
    let line = |line: &str| {
        let table = line
            .split_once(". ")
            .filter(|it| it.0.trim().parse::<u8>().is_ok());
        match table {
            Some((table, rest)) => Some(format!(
                "{table} {}",
                &rest[rest.find("priority").unwrap_or(0)..]
            )),
            None if line.starts_with("Datapath") => line.split("recirc(").next().map(str::to_owned),
            None => line.contains("bridge(").then(|| line.to_owned()),
        }
    };
    Vec::from_iter(trace.lines().filter_map(line))
        .join("\n")
        .replace("ct_clear,", "")
}

fn transcript(database: &Ovsdb) -> Vec<String> {
    let (ask, run) = (
        |words: &str| appctl(database, words),
        |line: &str| database.host.run(line),
    );
    database.vsctl("set port b tag=5 \n set port br1 tag=6 \n set port a trunks=7");
    run("ip link set br0 up");
    run(&format!(
        "ovs-ofctl -O OpenFlow15 replace-flows br0 {}",
        database.host.files.write("flows", FLOWS)
    ));
    run("ovs-ofctl add-flow br1 priority=5,actions=1");
    run("ovs-ofctl add-flow br1 dl_type=0x1234,actions=normal");
    let mut lines = Vec::from_iter(
        [
            "br0 in_port=a,tcp,nw_ttl=9,tp_src=3,tp_dst=80",
            "br0 in_port=a,tcp,nw_ttl=9 --ct-next trk,rel",
            "br0 in_port=a,udp,nw_ttl=9 --ct-next trk,est --ct-next trk,est,rpl",
            "br0 in_port=1,arp",
            "br0 in_port=1,ipv6,nw_ttl=9",
            "br0 in_port=1,dl_type=0x4321",
            "br0 in_port=LOCAL,dl_type=0x1234,dl_vlan=5",
            &format!("br0 in_port=1 {DATAGRAM}"),
        ]
        .map(|words| outline(&ask(&format!("ofproto/trace --names {words}")))),
    );
    // A trace of a packet has run its actions there.
    ask("dpctl/flush-conntrack");
    ask("dpctl/ct-set-limits default=10 zone=3,limit=5");

    let commits = "ct(commit),ct(commit,zone=2,exec(set_field:7->ct_mark)),ct(commit,zone=3,nat(src=192.0.2.1:9))";
    run(&format!(
        "ovs-ofctl packet-out br0 'in_port=1,packet={DATAGRAM},actions={commits}'"
    ));
    eventually("the connections are there", || {
        (ask("dpctl/ct-get-nconns") == "3").then_some(())
    });
    for words in [
        "dpctl/dump-conntrack",
        "dpctl/dump-conntrack zone=2",
        "dpctl/ct-get-limits zone=3",
        "dpctl/ct-del-limits zone=3",
        "dpctl/ct-get-limits",
        "dpctl/flush-conntrack ct_nw_proto=17,ct_tp_dst=54",
        "dpctl/flush-conntrack zone=2 ct_nw_src=10.0.0.1,ct_nw_proto=17,ct_tp_dst=53",
        "dpctl/flush-conntrack '' ct_nw_dst=192.0.2.1",
        "dpctl/ct-stats-show",
        "dpctl/dump-dps",
        "dpif/dump-dps",
    ] {
        let answer = ask(words);
        let mut sorted = Vec::from_iter(answer.lines());
        sorted.sort_unstable();
        lines.push(format!("{words}: {}", sorted.join("\n")));
    }
    lines
}

#[test]
fn traces_and_connections_read_as_those_of_open_vswitch() {
    if !is_root() {
        return;
    }
    let (theirs, ours) = (Ovsdb::start(), Ovsdb::start());
    let _hosts = [&theirs, &ours].map(two_bridges);
    let _ovs = (theirs.host).start("switch", "ovs-vswitchd --disable-system --pidfile");
    let weir = ours.weir("");
    for (theirs, ours) in transcript(&theirs).iter().zip(&transcript(&ours)) {
        assert!(theirs == ours, "Open vSwitch:\n{theirs}\nweir:\n{ours}");
    }
    weir.stop();
}
