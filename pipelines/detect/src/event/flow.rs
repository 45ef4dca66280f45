//! Writes what events say about their connection: in alerts, and as `flow` and `netflow` records.

use std::io;

use serde_json::{Value, json};
use weir_measure::ClockStep;
use weir_packet::header::{Mac, has_ports, ip_proto, tcp_flag};
use weir_protocols::Recognition;
use weir_stream::{Direction, Ending, Flow, Traffic};

use super::details::Sender;
use super::options::EveOptions;
use super::record::{FlowEnd, Subject};
use super::writer::Object;

impl Subject {
    /// What was noted of the end that sends in `direction`.
    pub(super) fn sender(&self, direction: Direction) -> Option<&Sender> {
        let side = self.flow.as_ref()?.sender(direction);
        Some(&self.details.as_ref()?.history.senders[side.index()])
    }

    /// What has travelled in `direction`.
    fn traffic(&self, flow: &Flow, direction: Direction) -> Traffic {
        let errors = self.sender(direction).map(|it| it.icmp_errors);
        let (own, errors) = (flow.traffic(direction), errors.unwrap_or_default());
        Traffic {
            packets: own.packets + errors.packets,
            bytes: own.bytes + errors.bytes,
        }
    }

    fn write_counts(
        &self,
        object: &mut Object<'_>,
        flow: &Flow,
        step: ClockStep,
    ) -> io::Result<()> {
        let [up, down] = Direction::BOTH.map(|direction| self.traffic(flow, direction));
        object.put("pkts_toserver", up.packets)?;
        object.put("pkts_toclient", down.packets)?;
        object.put("bytes_toserver", up.bytes)?;
        object.put("bytes_toclient", down.bytes)?;
        object.put_time("start", flow.started() + step)
    }

    /// What went wrong with it, by the names of Suricata's exception policies.
    fn exceptions(&self, flow: &Flow) -> Vec<Value> {
        let has_syn = flow.tcp_flags(Direction::ToServer) & tcp_flag::SYN != 0;
        let is_midstream = self.tuple.protocol == ip_proto::TCP && !has_syn;
        let has_failed = self
            .details
            .as_ref()
            .is_some_and(|it| it.history.has_parser_failed);
        [
            (is_midstream, "stream_midstream"),
            (has_failed, "app_layer_error"),
        ]
        .into_iter()
        .filter(|&(has_happened, _)| has_happened)
        .map(|(_, target)| json!({ "target": target, "policy": "ignore" }))
        .collect()
    }

    fn write_spi(&self, event: &mut Object<'_>) -> io::Result<()> {
        event.put_some("spi", self.details.as_ref().and_then(|it| it.history.spi))
    }

    /// `app_proto`, and those of its kin that differ from it.
    pub(super) fn write_protocols(&self, event: &mut Object<'_>) -> io::Result<()> {
        let name = |recognition| match recognition {
            Recognition::Pending => None,
            Recognition::Failed => Some("failed"),
            Recognition::Known(protocol) => Some(protocol.name()),
        };
        let Some((details, flow)) = self.details.as_ref().zip(self.flow.as_ref()) else {
            return event.put_some("app_proto", name(self.recognition));
        };
        let change = details.history.change;
        let original = change.map(|change| change.original.name());
        let expected = change.and_then(|change| Some(change.expected?.name()));
        let [client, server] =
            Direction::BOTH.map(|way| name(details.protocols[flow.sender(way).index()]));
        // A change after which nothing has been judged has yet to take place.
        let unchanged = original.filter(|_| client.or(server).is_none());
        let Some(protocol) = name(self.recognition).or(unchanged) else {
            return event.put_some("app_proto_orig", original);
        };
        event.put("app_proto", protocol)?;
        let others = [
            ("app_proto_ts", client),
            ("app_proto_tc", server),
            ("app_proto_orig", original),
            ("app_proto_expected", expected),
        ];
        (others.into_iter()).try_for_each(|(field, other)| {
            event.put_some(field, other.filter(|&it| it != protocol))
        })
    }

    pub(super) fn write_direction(&self, event: &mut Object<'_>) -> io::Result<()> {
        let name = match self.direction {
            Direction::ToServer => "to_server",
            Direction::ToClient => "to_client",
        };
        event.put_some("direction", self.flow.as_ref().map(|_| name))
    }

    /// The connection as an alert describes it.
    pub(super) fn write_flow(
        &self,
        event: &mut Object<'_>,
        step: ClockStep,
        options: &EveOptions,
    ) -> io::Result<()> {
        let Some(flow) = &self.flow else {
            return Ok(());
        };
        let (src, dst) = self.ends();
        let ends = match self.direction {
            Direction::ToServer => (src, dst),
            Direction::ToClient => (dst, src),
        };
        event.nest("flow", |object| {
            self.write_counts(object, flow, step)?;
            object.endpoints(ends, has_ports(self.tuple.protocol), options)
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
        self.write_spi(event)?;
        self.write_protocols(event)?;
        let [up, down] = Direction::BOTH.map(|direction| flow.tcp_flags(direction));
        let is_tcp = self.tuple.protocol == ip_proto::TCP;
        event.nest("flow", |object| {
            self.write_counts(object, flow, step)?;
            write_end(object, flow, step, options)?;
            object.put("state", end.state())?;
            object.put("reason", end.reason(is_tcp))?;
            object.put("alerted", end.alerted)?;
            object.put_some("action", end.action)?;
            if options.is_v8() {
                object.put_list("exception_policy", &self.exceptions(flow))?;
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
            write_flag_names(tcp, up | down)?;
            for (name, direction) in ["ts_gap", "tc_gap"].into_iter().zip(Direction::BOTH) {
                let has_gap = self.sender(direction).is_some_and(|it| !it.gap.is_empty());
                tcp.put_some(name, (has_gap && options.is_v8()).then_some(true))?;
            }
            tcp.put_some("state", options.is_v8().then(|| end.tcp_state(up, down)))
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
        self.write_spi(event)?;
        self.write_protocols(event)?;
        event.nest("netflow", |object| {
            let traffic = self.traffic(flow, self.direction);
            let ttl = self.sender(self.direction).and_then(|it| it.ttl);
            object.put("pkts", traffic.packets)?;
            object.put("bytes", traffic.bytes)?;
            object.put_time("start", flow.started() + step)?;
            write_end(object, flow, step, options)?;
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
            Vec::from_iter(macs.map(|&address| Mac(address).to_string()))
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

    /// Given the flags that the client and the server have sent.
    fn tcp_state(&self, up: u8, down: u8) -> &'static str {
        match self.established {
            _ if self.closed => "closed",
            true if up & tcp_flag::FIN != 0 => "close_wait",
            true if down & tcp_flag::FIN != 0 => "fin_wait1",
            true => "established",
            false if down & tcp_flag::SYN != 0 => "syn_recv",
            false if up & tcp_flag::SYN != 0 => "syn_sent",
            false => "none",
        }
    }

    fn reason(&self, is_tcp: bool) -> &'static str {
        match self.ending {
            Ending::Replaced if is_tcp => "tcp_reuse",
            Ending::Closed | Ending::Timeout | Ending::Replaced => "timeout",
            Ending::TableFull | Ending::Memory => "forced",
            Ending::Shutdown => "shutdown",
        }
    }
}

fn write_end(
    object: &mut Object<'_>,
    flow: &Flow,
    step: ClockStep,
    options: &EveOptions,
) -> io::Result<()> {
    object.put_time("end", flow.last_seen() + step)?;
    let age = match options.is_v8() {
        true => (flow.last_seen().as_secs()).saturating_sub(flow.started().as_secs()),
        false => flow.last_seen().since(flow.started()).as_secs(),
    };
    object.put("age", age)
}

fn write_flag_names(tcp: &mut Object<'_>, flags: u8) -> io::Result<()> {
    let names = ["fin", "syn", "rst", "psh", "ack", "urg", "ecn", "cwr"];
    (names.into_iter().zip(0..))
        .filter(|(_, bit)| flags >> bit & 1 == 1)
        .try_for_each(|(name, _)| tcp.put(name, true))
}
