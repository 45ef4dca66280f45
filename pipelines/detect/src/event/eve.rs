//! Writes an event as a line of Suricata's EVE JSON.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::net::IpAddr;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;
use serde_json::{Value, json};
use weir_measure::{ClockStep, Timestamp};
use weir_packet::header::{has_ports, ip_proto};
use weir_protocols::{Context, Recognition};
use weir_rules::{End, Signature};
use weir_stream::{Direction, Ending, Flow};

use super::ids;
use super::listed::SIGNATURE;
use super::record::{Body, Event, Subject, clock_time};

/// Where an event's traffic was seen. Each part is written if it is known.
#[derive(Clone, Copy, Debug, Default)]
pub struct Provenance<'a> {
    /// The capture file.
    pub pcap_filename: Option<&'a str>,
    /// The packet's number in it, from 1.
    pub pcap_cnt: Option<u64>,
    /// The port.
    pub in_iface: Option<&'a str>,
    /// The names of the source and the destination.
    pub hostnames: [Option<&'a str>; 2],
}

/// A JSON object that is written as it is put together. Names need no escapes.
struct Object<'w> {
    line: &'w mut Vec<u8>,
    separator: u8,
}

impl<'w> Object<'w> {
    fn write(
        line: &'w mut Vec<u8>,
        fill: impl FnOnce(&mut Object<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut object = Self {
            line,
            separator: b'{',
        };
        fill(&mut object)?;
        object.line.write_all(b"}")
    }

    fn name(&mut self, name: &str) -> io::Result<()> {
        self.line.push(std::mem::replace(&mut self.separator, b','));
        write!(self.line, "\"{name}\":")
    }

    fn put(&mut self, name: &str, value: impl Serialize) -> io::Result<()> {
        self.name(name)?;
        Ok(serde_json::to_writer(&mut *self.line, &value)?)
    }

    fn put_some(&mut self, name: &str, value: Option<impl Serialize>) -> io::Result<()> {
        value.map_or(Ok(()), |value| self.put(name, value))
    }

    fn nest(
        &mut self,
        name: &str,
        fill: impl FnOnce(&mut Object<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        self.name(name)?;
        Object::write(self.line, fill)
    }

    fn merge(&mut self, context: &Context) -> io::Result<()> {
        (context.fields().fields()).try_for_each(|(name, value)| self.put(name, value))
    }

    fn endpoints(
        &mut self,
        (src, dst): ((IpAddr, u16), (IpAddr, u16)),
        ports: bool,
    ) -> io::Result<()> {
        self.put("src_ip", src.0)?;
        self.put_some("src_port", ports.then_some(src.1))?;
        self.put("dest_ip", dst.0)?;
        self.put_some("dest_port", ports.then_some(dst.1))
    }
}

fn timestamp(time: Timestamp) -> String {
    clock_time(time) + "+0000"
}

impl Subject {
    pub(super) fn ends(&self) -> ((IpAddr, u16), (IpAddr, u16)) {
        (
            (self.tuple.src, self.tuple.src_port),
            (self.tuple.dst, self.tuple.dst_port),
        )
    }

    fn write(&self, event: &mut Object<'_>) -> io::Result<()> {
        let vlans: Vec<_> = self.tuple.vlans.into_iter().filter(|&id| id != 0).collect();
        event.put_some("vlan", Some(vlans).filter(|vlans| !vlans.is_empty()))?;
        event.endpoints(self.ends(), has_ports(self.tuple.protocol))?;
        event.put("proto", ip_proto::name(self.tuple.protocol))?;
        event.put_some("icmp_type", self.icmp.map(|icmp| icmp.0))?;
        event.put_some("icmp_code", self.icmp.map(|icmp| icmp.1))?;
        event.put_some("community_id", ids::community_id(&self.tuple, self.icmp))
    }

    fn app_proto(&self) -> Option<&'static str> {
        match self.recognition {
            Recognition::Pending => None,
            Recognition::Failed => Some("failed"),
            Recognition::Known(protocol) => Some(protocol.name()),
        }
    }

    fn write_alert(
        &self,
        alert: &mut Object<'_>,
        signature: &Signature,
        blocked: bool,
    ) -> io::Result<()> {
        alert.put("action", action(blocked))?;
        alert.put("gid", signature.gid)?;
        alert.put("signature_id", signature.sid)?;
        alert.put("rev", signature.rev)?;
        alert.put("signature", &signature.message)?;
        alert.put("category", &*signature.category)?;
        alert.put("severity", signature.severity)?;
        if let Some(target) = signature.target {
            let (src, dst) = self.ends();
            let (attacker, victim) = if target == End::Destination {
                (src, dst)
            } else {
                (dst, src)
            };
            for (name, (ip, port)) in [("source", attacker), ("target", victim)] {
                alert.nest(name, |end| {
                    end.put("ip", ip)
                        .and(end.put_some("port", has_ports(self.tuple.protocol).then_some(port)))
                })?;
            }
        }
        let mut metadata = BTreeMap::<_, Vec<_>>::new();
        signature
            .metadata()
            .for_each(|(key, value)| metadata.entry(key).or_default().push(value));
        alert.put_some(
            "metadata",
            Some(metadata).filter(|metadata| !metadata.is_empty()),
        )
    }

    /// The connection as an alert describes it.
    fn write_flow(&self, event: &mut Object<'_>, step: ClockStep) -> io::Result<()> {
        event.put_some("app_proto", self.app_proto())?;
        let Some(flow) = &self.flow else {
            return Ok(());
        };
        let (src, dst) = self.ends();
        let (direction, ends) = match self.direction {
            Direction::ToServer => ("to_server", (src, dst)),
            Direction::ToClient => ("to_client", (dst, src)),
        };
        event.put("direction", direction)?;
        event.nest("flow", |object| {
            write_counts(object, flow, step)
                .and(object.endpoints(ends, has_ports(self.tuple.protocol)))
        })
    }
}

fn write_counts(object: &mut Object<'_>, flow: &Flow, step: ClockStep) -> io::Result<()> {
    let [up, down] = Direction::BOTH.map(|direction| flow.traffic(direction));
    object.put("pkts_toserver", up.packets)?;
    object.put("pkts_toclient", down.packets)?;
    object.put("bytes_toserver", up.bytes)?;
    object.put("bytes_toclient", down.bytes)?;
    object.put("start", timestamp(flow.started() + step))
}

fn write_ended_flow(
    event: &mut Object<'_>,
    flow: &Flow,
    step: ClockStep,
    ending: Ending,
    state: &str,
    (alerted, action): (bool, Option<&str>),
) -> io::Result<()> {
    event.nest("flow", |object| {
        write_counts(object, flow, step)?;
        object.put("end", timestamp(flow.last_seen() + step))?;
        object.put("age", flow.last_seen().since(flow.started()).as_secs())?;
        object.put("state", state)?;
        object.put(
            "reason",
            match ending {
                Ending::Closed | Ending::Timeout => "timeout",
                Ending::Replaced => "tcp_reuse",
                Ending::TableFull | Ending::Memory => "forced",
                Ending::Shutdown => "shutdown",
            },
        )?;
        object.put("alerted", alerted)?;
        object.put_some("action", action)
    })?;
    let [up, down] = Direction::BOTH.map(|direction| flow.tcp_flags(direction));
    if up | down == 0 {
        return Ok(());
    }
    event.nest("tcp", |tcp| {
        for (name, flags) in [
            ("tcp_flags", up | down),
            ("tcp_flags_ts", up),
            ("tcp_flags_tc", down),
        ] {
            tcp.put(name, format!("{flags:02x}"))?;
        }
        let names = ["fin", "syn", "rst", "psh", "ack", "urg", "ecn", "cwr"]
            .into_iter()
            .zip(0..);
        names
            .filter(|(_, bit)| (up | down) >> bit & 1 == 1)
            .try_for_each(|(name, _)| tcp.put(name, true))
    })
}

impl Event {
    /// Writes the event as one line of EVE JSON, in one call of `write_all`.
    pub fn write_eve(&self, output: &mut impl Write, provenance: Provenance<'_>) -> io::Result<()> {
        let mut line = Vec::with_capacity(1024);
        Object::write(&mut line, |event| self.write_fields(event, provenance))?;
        line.push(b'\n');
        output.write_all(&line)
    }

    fn write_common_fields(
        &self,
        event: &mut Object<'_>,
        provenance: Provenance<'_>,
    ) -> io::Result<()> {
        let subject = self.subject.as_ref();
        let flow = subject.and_then(|subject| Some((subject, subject.flow.as_ref()?)));
        event.put("timestamp", timestamp(self.time()))?;
        event.put_some(
            "flow_id",
            flow.map(|(subject, flow)| ids::flow_id(&subject.tuple, flow)),
        )?;
        event.put_some("pcap_cnt", provenance.pcap_cnt)?;
        event.put_some("in_iface", provenance.in_iface)?;
        event.put_some("iface_id", self.iface_id())?;
        event.put("event_type", self.kind())?;
        subject.map_or(Ok(()), |subject| subject.write(event))?;
        if let Some((subject, &[src, dst])) = subject.zip(self.translated.as_deref()) {
            let ends = ((src.ip(), src.port()), (dst.ip(), dst.port()));
            event.nest("nat", |nat| {
                nat.endpoints(ends, has_ports(subject.tuple.protocol))
            })?;
        }
        event.put_some("src_hostname", provenance.hostnames[0])?;
        event.put_some("dest_hostname", provenance.hostnames[1])
    }

    fn write_fields(&self, event: &mut Object<'_>, provenance: Provenance<'_>) -> io::Result<()> {
        let subject = self.subject.as_ref();
        let flow = subject.and_then(|subject| Some((subject, subject.flow.as_ref()?)));
        self.write_common_fields(event, provenance)?;
        match &self.body {
            Body::Alert {
                signature,
                blocked,
                transaction,
                context,
            } => {
                event.put_some("tx_id", *transaction)?;
                if let Some(subject) = subject {
                    event.nest("alert", |alert| {
                        subject.write_alert(alert, signature, *blocked)
                    })?;
                    context
                        .as_ref()
                        .map_or(Ok(()), |context| event.merge(context))?;
                    subject.write_flow(event, self.clock_step)?;
                }
            }
            Body::Listed(listed) => {
                if let Some(subject) = subject {
                    event.nest("alert", |alert| {
                        subject.write_alert(alert, &SIGNATURE, listed.blocked)
                    })?;
                }
                event.put("dnsbl", listed)?;
            }
            Body::Transaction { id, context } => {
                event.put("tx_id", id).and(event.merge(context))?
            }
            &Body::Flow {
                ending,
                established,
                closed,
                alerted,
                action,
            } => {
                let state = if closed {
                    "closed"
                } else if established {
                    "established"
                } else {
                    "new"
                };
                if let Some((subject, flow)) = flow {
                    event.put_some("app_proto", subject.app_proto())?;
                    let outcome = (alerted, action);
                    write_ended_flow(event, flow, self.clock_step, ending, state, outcome)?;
                }
            }
            Body::Packet { bytes, ethernet } => {
                event.put("packet", BASE64_STANDARD.encode(bytes))?;
                event.put(
                    "packet_info",
                    json!({ "linktype": if *ethernet { 1 } else { 101 } }),
                )?;
            }
            Body::Shed {
                packets,
                bytes,
                forwarded,
            } => {
                let action = action(!forwarded);
                event.put(
                    "shed",
                    json!({ "packets": packets, "bytes": bytes, "action": action }),
                )?;
            }
            Body::Drop { reason, signature } => {
                event.put("drop", json!({ "reason": reason.name() }))?;
                if let Some((subject, signature)) = subject.zip(signature.as_ref()) {
                    event.nest("alert", |alert| subject.write_alert(alert, signature, true))?;
                }
            }
            &Body::Anomaly {
                kind,
                event: name,
                transaction,
            } => {
                event.put_some("tx_id", transaction.map(|(_, id)| id))?;
                event.nest("anomaly", |anomaly| {
                    anomaly.put_some("app_proto", transaction.map(|it| it.0.name()))?;
                    anomaly.put("type", kind)?;
                    anomaly.put("event", name)?;
                    anomaly.put_some("layer", transaction.map(|_| "proto_parser"))
                })?
            }
            &Body::Uninspected { limit, blocked } => {
                event.put("anomaly", anomaly(limit.name(), blocked))?
            }
            Body::Limit { signature, blocked } => {
                let mut anomaly = anomaly("backtracking_limit", *blocked);
                anomaly["gid"] = signature.gid.into();
                anomaly["signature_id"] = signature.sid.into();
                event.put("anomaly", anomaly)?
            }
        }
        event.put_some("pcap_filename", provenance.pcap_filename)
    }
}

fn anomaly(event: &str, blocked: bool) -> Value {
    json!({ "type": "detect", "event": event, "action": action(blocked) })
}

fn action(blocked: bool) -> &'static str {
    if blocked { "blocked" } else { "allowed" }
}
