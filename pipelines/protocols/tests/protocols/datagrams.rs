//! SNMP, DHCP and NTP.

use serde_json::json;
use weir_stream::Direction::{ToClient, ToServer};

use crate::talk::{ber, read_datagrams, record_datagrams};

#[test]
fn snmp_gives_its_community_or_its_user() {
    let get_bulk = ber(0xa5, &[]);
    let second = ber(0x30, &[b"\x02\x01\x01", &ber(4, &[b"public"]), &get_bulk]);
    let security = ber(
        4,
        &[&ber(
            0x30,
            &[b"\x04\0\x02\x01\0\x02\x01\0", &ber(4, &[b"admin"])],
        )],
    );
    let third = ber(
        0x30,
        &[
            b"\x02\x01\x03\x30\0",
            &security,
            &ber(0x30, &[b"\x04\0\x04\0", &get_bulk]),
        ],
    );
    let seen = read_datagrams(161, &[(ToServer, &second), (ToServer, &third)]);
    assert_eq!(
        [
            seen[0].request("snmp.community"),
            seen[1].request("snmp.usm")
        ],
        ["public", "admin"]
    );
    assert_eq!(
        seen[0].bytes(ToServer, "snmp.version"),
        [2u32.to_be_bytes()]
    );
    assert_eq!(
        seen[1].bytes(ToServer, "snmp.pdu_type"),
        [5u32.to_be_bytes()]
    );
}

#[test]
fn snmp_records_a_trap_and_notices_an_answer_in_another_version() {
    let bindings = ber(0x30, &[&ber(0x30, &[b"\x06\x04\x2b\x06\x81\x01\x05\0"])]);
    let trap = ber(
        0xa4,
        &[
            b"\x06\x02\x2b\x06\x40\x04\x0a\0\0\x01\x02\x01\x02\x02\x01\0\x43\x01\0",
            &bindings,
        ],
    );
    let refusal = ber(0xa2, &[b"\x02\x01\x01\x02\x01\x02\x02\x01\0"]);
    let [first, second] = [(0, trap), (1, refusal)]
        .map(|(version, pdu)| ber(0x30, &[&[2, 1, version], b"\x04\x01c", &pdu]));
    let seen = record_datagrams(
        162,
        &[(ToServer, &first), (ToClient, &second), (ToServer, b"junk")],
    );
    assert_eq!(
        seen[0].record()["snmp"],
        json!({"version": 1, "pdu_type": "trap_v1", "trap_type": "linkDown", "trap_oid": "1.3.6",
            "trap_address": "10.0.0.1", "vars": ["1.3.6.129"], "community": "c"})
    );
    assert_eq!(seen[1].record()["snmp"]["error"], "NoSuchName");
    assert_eq!(
        [&seen[1].events[..], &seen[2].events],
        [["snmp.version_mismatch"], ["snmp.malformed_data"]]
    );
}

#[test]
fn dhcp_gives_its_times_and_records_a_lease() {
    let mut header = [0; 236];
    (header[0], header[7], header[16], header[33]) = (2, 9, 10, 0xab);
    let options = b"\x63\x82\x53\x63\x35\x01\x05\0\x33\x04\0\0\x0e\x10\x06\x08\x01\x01\x01\x01\x02\x02\x02\x02\x0c\x02pc\xff";
    let ack = [&header[..], options].concat();
    let seen = record_datagrams(67, &[(ToServer, &ack), (ToServer, &ack[..ack.len() - 2])]);
    assert_eq!(
        seen[0].bytes(ToServer, "dhcp.leasetime"),
        [3600_u32.to_be_bytes()]
    );
    assert_eq!(
        seen[0].record()["dhcp"],
        json!({"type": "reply", "id": 9, "client_mac": "00:00:00:00:00:ab", "assigned_ip": "10.0.0.0",
            "client_ip": "0.0.0.0", "relay_ip": "0.0.0.0", "next_server_ip": "0.0.0.0", "dhcp_type": "ack",
            "lease_time": 3600, "dns_servers": ["1.1.1.1", "2.2.2.2"], "hostname": "pc"})
    );
    assert_eq!(seen[1].events, ["dhcp.truncated_options"]);
}

#[test]
fn ntp_gives_its_header() {
    let reply = [&[0x24, 1][..], &[0; 10], b"GPS\0", &[0; 32]].concat();
    let seen = record_datagrams(123, &[(ToServer, &reply), (ToServer, &reply[..20])]);
    assert_eq!(
        seen[0].record()["ntp"],
        json!({"version": 4, "mode": 4, "stratum": 1, "reference_id": "47:50:53:00"})
    );
    assert_eq!(seen[1].events, ["ntp.malformed_data"]);
    assert!(read_datagrams(124, &[(ToServer, &reply)]).is_empty());
}
