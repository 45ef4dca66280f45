//! Builds a frame with a packet's fields, right checksums and no payload.
//!
//! It starts from the headers that the packet's protocols call for, and sets each field as an action would.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use weir_packet::Fragment;
use weir_packet::build::Builder;
use weir_packet::header::Ethernet;

use crate::extract::{Depth, ether, extract, ip};
use crate::field::{FRAGMENT_LATER, Needs, Storage, VLAN_PRESENT};
use crate::prerequisite::SOLICITATION;
use crate::{Field, OwnedFrame, Pattern, PortId, nsh, rewrite};

/// What is left for a packet that is not IP, in the shortest frame.
const MIN_PAYLOAD: usize = 46;
const SCTP_HEADER: usize = 12;
/// Past any transport header.
const LATER_OFFSET: u16 = 64;

pub(super) fn frame_of(packet: &Pattern, in_port: PortId) -> OwnedFrame {
    let mut frame = OwnedFrame::new(in_port, headers_of(packet));
    let layout = extract(&frame, Depth::Transport).1;
    for (field, value, mask) in packet.fields() {
        let wire = match field.storage() {
            Storage::ByVersion(_, wire) if packet.meets(Needs::Ipv6) => wire,
            Storage::Frame(wire) | Storage::ByVersion(wire, _) => wire,
            _ => continue,
        };
        for rewrite in wire.rewrites(field, value, mask) {
            rewrite.apply(&mut frame.bytes, &layout);
        }
    }
    let (tci, _) = packet.get(Field::VlanTci);
    if tci & VLAN_PRESENT != 0 {
        rewrite::push_tag(&mut frame, ether::VLAN, tci as u16);
    }
    frame
}

/// They have the fields that no action can set.
fn headers_of(packet: &Pattern) -> Vec<u8> {
    let eth_type = packet.get(Field::EthType).0 as u16;
    let start = match eth_type {
        ether::IPV4 => return ip_headers(packet, Ipv4Addr::UNSPECIFIED.into()),
        ether::IPV6 => return ip_headers(packet, Ipv6Addr::UNSPECIFIED.into()),
        // Ethernet addresses of 6 bytes for IPv4 addresses of 4.
        ether::ARP | ether::RARP => &[0, 1, 8, 0, 6, 4][..],
        ether::MPLS | ether::MPLS_MULTICAST => &[0, 0, packet.get(Field::MplsBos).0 as u8],
        ether::NSH => &nsh_start(packet),
        _ => &[],
    };
    let mut frame = [&[0; ether::ADDRESSES][..], &eth_type.to_be_bytes(), start].concat();
    frame.resize(Ethernet::LEN + MIN_PAYLOAD, 0);
    frame
}

/// A header without a type of metadata would not be read.
fn nsh_start(packet: &Pattern) -> [u8; 4] {
    let [md_type, next] = [Field::NshMdType, Field::NshNext].map(|it| packet.get(it).0 as u8);
    let md_type = md_type.max(nsh::FIXED_CONTEXT);
    let words = nsh::new_header(md_type, &[], next).len() / 4;
    [0, words as u8, md_type, next]
}

fn ip_headers(packet: &Pattern, zero: IpAddr) -> Vec<u8> {
    let byte = |field| packet.get(field).0 as u8;
    let builder = Builder {
        src_mac: [0; 6],
        dst_mac: [0; 6],
        ttl: 0,
        ..Builder::new((zero, 0), (zero, 0))
    };
    let protocol = byte(Field::IpProto);
    let whole = match protocol {
        ip::TCP => builder.tcp(0, 0, byte(Field::TcpFlags), &[]),
        ip::UDP => builder.udp(&[]),
        _ if packet.meets(Needs::Nd) => {
            // A target, and an option for a link-layer address.
            let option = [
                byte(Field::Icmp6Type) - SOLICITATION + 1,
                1,
                0,
                0,
                0,
                0,
                0,
                0,
            ];
            builder.icmp(0, 0, [0; 4], &[&[0; 16][..], &option].concat())
        }
        _ if packet.meets(Needs::Icmp) || packet.meets(Needs::Icmp6) => {
            builder.icmp(0, 0, [0; 4], &[])
        }
        _ => builder.ip(protocol, None, &[0; SCTP_HEADER]),
    };
    let offset = match byte(Field::IpFrag) {
        0 => return whole,
        kind if kind & FRAGMENT_LATER == 0 => 0,
        _ => LATER_OFFSET,
    };
    let (id, more, ip_end) = (1, true, builder.ip(protocol, None, &[]).len());
    let fragment = Fragment { id, offset, more };
    builder.ip(protocol, Some(fragment), &whole[ip_end..])
}
