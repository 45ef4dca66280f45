//! What a bridge does with a packet as it comes in or goes out by a port, whatever the flows say: BFD, mirrors and
//! protected ports.

use weir_bfd::{Config, UDP_PORT};
use weir_packet::header::ip_proto;

use super::Upcall;
use super::tunnel::mac_bits;
use crate::extract::ether;
use crate::mirror::Direction;
use crate::program::Op;
use crate::{DropReason, Field, OrFlow, PortId};

impl Upcall<'_, '_> {
    /// Tells whether the packet goes on to the tables.
    pub(super) fn arrive(&mut self) -> bool {
        let ports = self.tables.ports();
        let port = ports.ingress_id(self.in_port());
        if ports.bfd(port).is_some_and(|it| self.is_bfd(port, it)) {
            // What crosses a patch port has passed no screen.
            match ports.is_patch(port) && !self.sends_bfd {
                true => self.obstacle(DropReason::BfdRefused),
                false => self.emit(Op::TakeBfd(port)),
            }
            return false;
        }
        self.mirror(port, Direction::In);
        true
    }

    /// Only the frame tells its VLAN and which mirrors have had it, so the megaflow is no narrower for this.
    pub(super) fn mirror(&mut self, port: PortId, direction: Direction) {
        if self.tables.ports().mirrors_of(port, direction) != 0 && !self.sends_bfd {
            self.emit(Op::Mirror(port, direction));
        }
    }

    /// Whether the packet has come by a protected port, and `port` is one too.
    pub(super) fn is_protected_from(&mut self, port: PortId) -> bool {
        let ports = self.tables.ports();
        if !ports.settings(port).is_protected || self.sends_bfd {
            return false;
        }
        self.depend_on_in_port();
        ports.are_protected(ports.ingress_id(self.in_port()), port)
    }

    /// Whether the packet is for the session of the port that it has come by.
    fn is_bfd(&mut self, port: PortId, config: &Config) -> bool {
        let tunnel = self.tables.ports().tunnel(port);
        let checks_key = tunnel.is_some_and(|it| config.checks_key(it.in_key == OrFlow::Flow));
        // Where the key rules a packet out, its megaflow need not tell protocols apart.
        (!checks_key || self.equals(Field::TunId, 0))
            && self.read(Field::EthType) == ether::IPV4.into()
            && self.equals(Field::IpProto, ip_proto::UDP.into())
            && self.equals(Field::UdpDst, UDP_PORT.into())
            && (config.remote_dst_mac).is_none_or(|mac| self.equals(Field::EthDst, mac_bits(mac)))
            && (config.required_dst_ip())
                .is_none_or(|address| self.equals(Field::Ipv4Dst, address.to_bits().into()))
    }

    /// Emits an output, behind a screen if the far end could take a frame for its BFD session's.
    pub(super) fn depart(&mut self, output: Op) {
        let key = match &output {
            Op::Encapsulate { fields, .. } => fields.id,
            _ => 0,
        };
        let Some(port) = output.port() else {
            return self.emit(output);
        };
        if self.tables.ports().bfd_screen(port, key).is_some() && !self.sends_bfd {
            self.emit(Op::ScreenBfd(port));
        }
        self.emit(output);
        self.mirror(port, Direction::Out);
    }
}
