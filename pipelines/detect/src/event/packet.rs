//! The packet that an event shows, in a form that other tools can decode.

use std::io;

use base64::prelude::{BASE64_STANDARD, Engine};
use weir_packet::header::{Ipv6, Ipv6Extension, ip_proto, word};
use weir_packet::{Ip, Link};

use super::options::EveOptions;
use super::writer::Object;

/// libpcap's number for a link, and its name.
type LinkType = (u16, &'static str);

const RAW: LinkType = (12, "RAW");

#[derive(Clone, Debug)]
pub(crate) struct LoggedPacket {
    pub bytes: Vec<u8>,
    link_type: Option<LinkType>,
}

impl LoggedPacket {
    /// A frame, or its IP packet alone if few tools know its link or if it `is_tunnelled`.
    pub fn new(frame: &[u8], link: Link, ip: Option<&Ip>, is_tunnelled: bool) -> Self {
        let own = link_type(link);
        let (start, link_type) = match ip {
            Some(ip) if is_tunnelled || own.is_none() => (ip.header.start as usize, Some(RAW)),
            _ => (0, own),
        };
        let bytes = frame[start..].to_vec();
        Self { bytes, link_type }
    }

    /// The same for a datagram that was joined from fragments.
    pub fn joined(frame: &[u8], link: Link, ip: &Ip, is_tunnelled: bool) -> Self {
        let mut packet = Self::new(frame, link, Some(ip), is_tunnelled);
        if ip.src.is_ipv6() {
            let left_out = frame.len() - packet.bytes.len();
            remove_fragment_header(&mut packet.bytes, ip.header.start as usize - left_out);
        }
        packet
    }

    pub(super) fn write(&self, event: &mut Object<'_>, options: &EveOptions) -> io::Result<()> {
        let (number, name) = self.link_type.unzip();
        event.put("packet", BASE64_STANDARD.encode(&self.bytes))?;
        event.nest("packet_info", |info| {
            info.put_some("linktype", number)?;
            info.put_some("linktype_name", name.filter(|_| options.is_v8()))
        })
    }
}

fn link_type(link: Link) -> Option<LinkType> {
    Some(match link {
        Link::Ethernet => (1, "EN10MB"),
        Link::Loopback => (0, "NULL"),
        Link::RawIp => RAW,
        Link::CiscoHdlc => (104, "C_HDLC"),
        Link::LinuxCooked => (113, "LINUX_SLL"),
        Link::IPV4 => (228, "IPv4"),
        Link::IPV6 => (229, "IPv6"),
        Link::LinuxCooked2 => (276, "LINUX_SLL2"),
        _ if Link::from_link_type(9) == Some(link) => (9, "PPP"),
        _ => return None,
    })
}

/// The defragmenter leaves that header in the IPv6 packet at `start`, which its sender made without one.
fn remove_fragment_header(frame: &mut Vec<u8>, start: usize) -> Option<()> {
    let (mut kind_at, mut at) = (start + Ipv6::NEXT_HEADER, start + Ipv6::LEN);
    loop {
        let kind = *frame.get(kind_at)?;
        let extension = Ipv6Extension::new(kind, frame.get(at..)?).ok()??;
        let (len, next_header) = (extension.header_len(), extension.next_header());
        if kind == ip_proto::FRAGMENT {
            let payload_len = word(frame, start + Ipv6::PAYLOAD_LEN)?.checked_sub(len as u16)?;
            frame[start + Ipv6::PAYLOAD_LEN..][..2].copy_from_slice(&payload_len.to_be_bytes());
            frame[kind_at] = next_header;
            frame.drain(at..at + len);
            return Some(());
        }
        (kind_at, at) = (at, at + len);
    }
}
