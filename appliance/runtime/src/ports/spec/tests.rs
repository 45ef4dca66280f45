use super::*;

fn parse(text: &str) -> (String, Kind) {
    let spec: PortSpec = text.parse().unwrap();
    (spec.name(OfPort(3)), spec.kind)
}

#[test]
fn a_name_is_told_from_an_option() {
    let replay = Kind::Pcap {
        input: Some("a=b.pcap".into()),
        output: None,
        speed: Some(2.5),
    };
    assert_eq!(
        parse("pcap:in=a=b.pcap,speed=2.5"),
        ("p3".into(), replay.clone())
    );
    assert_eq!(
        parse("wan=pcap:in=a=b.pcap,speed=2.5"),
        ("wan".into(), replay)
    );
    assert_eq!(parse("sink=null"), ("sink".into(), Kind::Null));
    assert_eq!(parse("iface:eth0,via=xdp").0, "eth0");
}

#[test]
fn ofport_stands_anywhere_among_the_options() {
    for (with, without) in [
        ("null,ofport=7", "null"),
        ("a=iface:eth0,ofport=7,via=xdp", "a=iface:eth0,via=xdp"),
        ("pci:3b:00.0,x=y,ofport=7", "pci:3b:00.0,x=y"),
    ] {
        let expected = PortSpec {
            ofport: Some(OfPort(7)),
            ..without.parse().unwrap()
        };
        assert_eq!(with.parse(), Ok(expected));
    }
}

#[test]
fn the_options_of_a_link_go_to_a_bonds_members_and_are_refused_without_one() {
    let bond: PortSpec = "bond:eth0,pci:3b:00.0,persist=true,mtu=9000"
        .parse()
        .unwrap();
    let members = bond.parts().iter().map(|it| (it.persists, it.mtu));
    assert!(members.eq([(true, Some(9000)), (false, Some(9000))]));
    for (spec, words) in [
        ("null,persist=true", "persist= is for"),
        ("tap:a,persist=yes", "true or false"),
        ("tap:a,mtu=67", "from 68"),
        ("gre:remote=192.0.2.1,mtu=1400", "has no MTU"),
    ] {
        assert!(
            spec.parse::<PortSpec>().unwrap_err().contains(words),
            "{spec}"
        );
    }
}

#[test]
fn a_list_of_trunks_ends_at_the_next_option() {
    let spec: PortSpec = "iface:eth0,trunks=1,5-7,via=xdp,ofport=local"
        .parse()
        .unwrap();
    let trunks = VlanMode::Trunk(Some([1, 5, 6, 7].into_iter().collect()));
    assert_eq!(
        (spec.text.as_str(), spec.vlans),
        ("iface:eth0,via=xdp", trunks)
    );
    assert_eq!(spec.ofport, Some(OfPort::LOCAL));
}

#[test]
fn a_pci_address_is_completed_however_it_is_given() {
    for text in ["pci:3B:00.0,x=Y", "dpdk:0000:3b:00.0,x=Y"] {
        assert_eq!(parse(text).1, Kind::Pci("0000:3b:00.0,x=Y".into()));
    }
}

#[test]
fn a_mistake_is_answered_with_the_right_form() {
    for (text, hint) in [
        ("eth0", "iface:NAME"),
        ("pci:eth0", "lspci"),
        ("pcap:file.pcap", "in=FILE"),
        ("pcap:in=a,speed=nan", "above 0"),
        ("pcap:out=a,speed=1", "add in=FILE"),
        ("7=null", "starts with a letter"),
        ("null,ofport=0", "1 to 65279"),
        ("null,ofport=65280", "1 to 65279"),
        ("null,ofport=", "1 to 65279"),
        ("null,ofport=1,ofport=1", "twice"),
        ("tap:", "1 to 15"),
        ("null,inspect=yes", "off, ids or ips"),
        ("null,iface_id=", "needs a name"),
        ("patch:far,tenant=red", "no guest"),
        ("null,tag=4096", "0 to 4095"),
        ("null,tag=1,trunks=2", "native-tagged"),
        ("null,trunks=9-2", "lowest"),
        ("null,vlan_mode=access", "needs tag="),
        ("null,vlan_mode=dot1q-tunnel", "needs tag="),
        ("null,tag=1,cvlans=2,3", "need vlan_mode=dot1q-tunnel"),
        ("null,priority_tags=yes", "if-nonzero"),
        ("vxlan:key=5", "remote=IP"),
        ("vxlan:remote=224.0.0.1", "unicast"),
        ("vxlan:remote=flow,key=0x1000000", "up to 16777215"),
        ("geneve:remote=::1,local=10.0.0.1", "one version"),
        ("geneve:remote=::1,tos=1", "multiple of 4"),
        ("gre:remote=flow,dst_port=1", "no option dst_port"),
        ("null,bfd_min_rx=5", "need bfd=true"),
        ("null,bfd=true,bfd_mult=0", "bfd_mult is 1 to 255"),
        ("null,bfd=true,bfd_src_ip=x", "an IPv4 address"),
        ("bond:", "1 to 16 members"),
        ("bond:a,iface:a", "twice"),
        ("bond:a,b,mode=balance-tcp", "need lacp"),
        ("bond:a,b,rebalance_interval=0", "needs mode=balance-slb"),
        ("bond:a,b,primary=c", "one of the members"),
        ("vhost:/run/a,queues=2", "role=server"),
    ] {
        let error = text.parse::<PortSpec>().unwrap_err();
        assert!(error.contains(hint), "{text}: {error}");
    }
}
