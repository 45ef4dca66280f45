//! Writes what events say about their connection: in alerts, and as `flow` and `netflow` records.

use std::io;

use serde_json::json;
use weir_measure::ClockStep;
use weir_packet::header::{has_ports, ip_proto, tcp_flag};
use weir_protocols::Recognition;
use weir_stream::{Direction, Ending, Flow};

use super::details::Sender;
use super::headers::mac;
use super::options::EveOptions;
use super::record::{FlowEnd, Subject};
use super::writer::Object;

impl Subject {
    /// What was noted of the end that sends in `direction`.
    pub(super) fn sender(&self, direction: Direction) -> Option<&Sender> {
        let side = self.flow.as_ref()?.sender(direction);
        Some(&self.details.as_ref()?.history.senders[side.index()])
    }

    pub(super) fn write_protocols(&self, event: &mut Object<'_>) -> io::Result<()> {
        let name = match self.recognition {
            Recognition::Pending => None,
            Recognition::Failed => Some("failed"),
            Recognition::Known(protocol) => Some(protocol.name()),
        };
        event.put_some("app_proto", name)?;
        let original = self.details.as_ref().and_then(|it| it.history.original);
        event.put_some("app_proto_orig", original.map(|protocol| protocol.name()))
    }

    pub(super) fn write_direction(&self, event: &mut Object<'_>) -> io::Result<()> {
        let name = match self.direction {
            Direction::ToServer => "to_server",
            Direction::ToClient => "to_client",
        };
        event.put_some("direction", self.flow.as_ref().map(|_| name))
    }

    /// The connection as an alert describes it.
    pub(super) fn write_flow(&self, event: &mut Object<'_>, step: ClockStep) -> io::Result<()> {
        let Some(flow) = &self.flow else {
            return Ok(());
        };
        let (src, dst) = self.ends();
        let ends = match self.direction {
            Direction::ToServer => (src, dst),
            Direction::ToClient => (dst, src),
        };
        event.nest("flow", |object| {
            write_counts(object, flow, step)?;
            object.endpoints(ends, has_ports(self.tuple.protocol))
        })
    }

    pub(super) fn write_flow_record(
        &self,
        event: &mut Object<'_>,
        end: &FlowEnd,
        step: ClockStep,
        options: &EveOptions,
    ) -> io::Result<()> {
        let Some(flow) = &self.flow else {
            return Ok(());
        };
        let answer = self.sender(Direction::ToClient).and_then(|it| it.icmp);
        event.put_some("response_icmp_type", answer.map(|icmp| icmp.0))?;
        event.put_some("response_icmp_code", answer.map(|icmp| icmp.1))?;
        self.write_protocols(event)?;
        let [up, down] = Direction::BOTH.map(|direction| flow.tcp_flags(direction));
        let is_tcp = self.tuple.protocol == ip_proto::TCP;
        event.nest("flow", |object| {
            write_counts(object, flow, step)?;
            write_end(object, flow, step)?;
            object.put("state", end.state())?;
            object.put("reason", end.reason())?;
            object.put("alerted", end.alerted)?;
            object.put_some("action", end.action)?;
            if options.is_v8() && is_tcp && up & tcp_flag::SYN == 0 {
                let picked_up = json!({ "target": "stream_midstream", "policy": "ignore" });
                object.put("exception_policy", [picked_up])?;
            }
            Ok(())
        })?;
        self.write_macs(event, options)?;
        if up | down == 0 && !(is_tcp && options.is_v8()) {
            return Ok(());
        }
        event.nest("tcp", |tcp| {
            tcp.put("tcp_flags", format!("{:02x}", up | down))?;
            tcp.put("tcp_flags_ts", format!("{up:02x}"))?;
            tcp.put("tcp_flags_tc", format!("{down:02x}"))?;
            write_flag_names(tcp, up | down)
        })
    }

    /// The record of what travelled in its direction.
    pub(super) fn write_netflow_record(
        &self,
        event: &mut Object<'_>,
        step: ClockStep,
        options: &EveOptions,
    ) -> io::Result<()> {
        let Some(flow) = &self.flow else {
            return Ok(());
        };
        self.write_protocols(event)?;
        event.nest("netflow", |object| {
            let traffic = flow.traffic(self.direction);
            let ttl = self.sender(self.direction).and_then(|it| it.ttl);
            object.put("pkts", traffic.packets)?;
            object.put("bytes", traffic.bytes)?;
            object.put_time("start", flow.started() + step)?;
            write_end(object, flow, step)?;
            object.put_some("min_ttl", ttl.map(|ttl| ttl.0))?;
            object.put_some("max_ttl", ttl.map(|ttl| ttl.1))
        })?;
        self.write_macs(event, options)?;
        if self.tuple.protocol != ip_proto::TCP {
            return Ok(());
        }
        event.nest("tcp", |tcp| {
            let flags = flow.tcp_flags(self.direction);
            tcp.put("tcp_flags", format!("{flags:02x}"))?;
            write_flag_names(tcp, flags)
        })
    }

    fn write_macs(&self, event: &mut Object<'_>, options: &EveOptions) -> io::Result<()> {
        let [src, dst] = [self.direction, self.direction.opposite()].map(|direction| {
            let macs = self.sender(direction).into_iter().flat_map(|it| &it.macs);
            Vec::from_iter(macs.copied().map(mac))
        });
        if !options.ethernet || src.is_empty() {
            return Ok(());
        }
        event.nest("ether", |ether| {
            ether.put("dest_macs", dst)?;
            ether.put("src_macs", src)
        })
    }
}

impl FlowEnd {
    fn state(&self) -> &'static str {
        match (self.closed, self.established) {
            (true, _) => "closed",
            (_, true) => "established",
            _ => "new",
        }
    }

    fn reason(&self) -> &'static str {
        match self.ending {
            Ending::Closed | Ending::Timeout => "timeout",
            Ending::Replaced => "tcp_reuse",
            Ending::TableFull | Ending::Memory => "forced",
            Ending::Shutdown => "shutdown",
        }
    }
}

fn write_counts(object: &mut Object<'_>, flow: &Flow, step: ClockStep) -> io::Result<()> {
    let [up, down] = Direction::BOTH.map(|direction| flow.traffic(direction));
    object.put("pkts_toserver", up.packets)?;
    object.put("pkts_toclient", down.packets)?;
    object.put("bytes_toserver", up.bytes)?;
    object.put("bytes_toclient", down.bytes)?;
    object.put_time("start", flow.started() + step)
}

fn write_end(object: &mut Object<'_>, flow: &Flow, step: ClockStep) -> io::Result<()> {
    object.put_time("end", flow.last_seen() + step)?;
    object.put("age", flow.last_seen().since(flow.started()).as_secs())
}

fn write_flag_names(tcp: &mut Object<'_>, flags: u8) -> io::Result<()> {
    let names = ["fin", "syn", "rst", "psh", "ack", "urg", "ecn", "cwr"];
    (names.into_iter().zip(0..))
        .filter(|(_, bit)| flags >> bit & 1 == 1)
        .try_for_each(|(name, _)| tcp.put(name, true))
}
