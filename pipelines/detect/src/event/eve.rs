//! Writes an event as a line of Suricata's EVE JSON.

use std::io::{self, Write};
use std::net::IpAddr;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use weir_packet::DropReason;
use weir_packet::header::{Mac, has_ports};
use weir_protocols::json::Value::Object as Fields;
use weir_protocols::{Context, Recognition};
use weir_stream::Direction;

use super::alert::action;
use super::details::Details;
use super::http_message::HttpMessage;
use super::ids;
use super::listed::SIGNATURE;
use super::options::EveOptions;
use super::protocol_name::protocol_name;
use super::record::{Body, Event, Subject};
use super::writer::Object;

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

impl Subject {
    fn vlans(&self) -> &[u16] {
        let own = &self.tuple.vlans;
        match self.details.as_ref().map(|it| &it.history.vlans[..]) {
            Some(all @ [_, ..]) => all,
            _ => &own[..own.iter().take_while(|&&id| id != 0).count()],
        }
    }

    fn http(&self) -> &[HttpMessage] {
        self.details.as_ref().map_or(&[], |details| &details.http)
    }

    /// The client that a proxy has named in the request.
    pub(super) fn forwarded_for(&self, options: &EveOptions) -> Option<IpAddr> {
        options.http.xff.as_ref()?.client(self.http().first()?)
    }

    fn shown_ends(&self, options: &EveOptions) -> ((IpAddr, u16), (IpAddr, u16)) {
        let (mut src, mut dst) = self.ends();
        if options.http.xff.as_ref().is_some_and(|xff| xff.overwrites)
            && let Some(client) = self.forwarded_for(options)
        {
            match self.direction {
                Direction::ToServer => src.0 = client,
                Direction::ToClient => dst.0 = client,
            }
        }
        (src, dst)
    }

    fn write(&self, event: &mut Object<'_>, options: &EveOptions) -> io::Result<()> {
        event.put_list("vlan", self.vlans())?;
        event.endpoints(
            self.shown_ends(options),
            has_ports(self.tuple.protocol),
            options,
        )?;
        event.put("proto", protocol_name(self.tuple.protocol, options))?;
        let version = if self.tuple.src.is_ipv4() { 4 } else { 6 };
        event.put_some("ip_v", options.is_v8().then_some(version))?;
        event.put_some("icmp_type", self.icmp.map(|icmp| icmp.0))?;
        event.put_some("icmp_code", self.icmp.map(|icmp| icmp.1))?;
        let community_id = |seed| ids::community_id(&self.tuple, self.icmp, seed);
        event.put_some("community_id", options.community_id.and_then(community_id))?;
        (self.details.as_ref()).map_or(Ok(()), |details| details.write(event, options))
    }
}

impl Details {
    fn write(&self, event: &mut Object<'_>, options: &EveOptions) -> io::Result<()> {
        event.put_some("pkt_src", self.source)?;
        if let Some(header) = self.ethernet.filter(|_| options.ethernet) {
            event.nest("ether", |ether| {
                ether.put_some("ether_type", options.is_v8().then_some(header.ether_type))?;
                ether.put("src_mac", Mac(header.src).to_string())?;
                ether.put("dest_mac", Mac(header.dst).to_string())
            })?;
        }
        match options.variables {
            true => self.write_variables(event),
            false => Ok(()),
        }
    }
}

impl Event {
    /// Writes the event as one line of EVE JSON, in one call of `write_all`.
    pub fn write_eve(&self, output: &mut impl Write, provenance: Provenance<'_>) -> io::Result<()> {
        let mut line = Vec::with_capacity(1024);
        self.append_eve(&mut line, provenance, &EveOptions::default())?;
        output.write_all(&line)
    }

    /// Adds the event to `lines`, as one line of EVE JSON with the fields that `options` choose.
    pub fn append_eve(
        &self,
        lines: &mut Vec<u8>,
        provenance: Provenance<'_>,
        options: &EveOptions,
    ) -> io::Result<()> {
        Object::write(lines, |event| {
            self.write_common_fields(event, provenance, options)?;
            if let Some(subject) = &self.subject {
                self.write_about(subject, event, options)?;
            }
            self.body.write(event, options)?;
            event.put_some("host", options.host.as_ref())?;
            let capture = provenance.pcap_filename.filter(|_| options.pcap_file);
            event.put_some("pcap_filename", capture)
        })?;
        lines.write_all(b"\n")
    }

    fn write_common_fields(
        &self,
        event: &mut Object<'_>,
        provenance: Provenance<'_>,
        options: &EveOptions,
    ) -> io::Result<()> {
        let subject = self.subject.as_ref();
        let flow = subject.and_then(|subject| Some((subject, subject.flow.as_ref()?)));
        event.put_time("timestamp", self.time())?;
        event.put_some(
            "flow_id",
            flow.map(|(subject, flow)| ids::flow_id(&subject.tuple, flow)),
        )?;
        event.put_some("pcap_cnt", provenance.pcap_cnt)?;
        event.put_some("in_iface", provenance.in_iface)?;
        event.put_some("iface_id", self.iface_id())?;
        event.put("event_type", self.kind())?;
        subject.map_or(Ok(()), |subject| subject.write(event, options))?;
        if let Some((subject, &[src, dst])) = subject.zip(self.translated.as_deref()) {
            let ends = ((src.ip(), src.port()), (dst.ip(), dst.port()));
            event.nest("nat", |nat| {
                nat.endpoints(ends, has_ports(subject.tuple.protocol), options)
            })?;
        }
        event.put_some("src_hostname", provenance.hostnames[0])?;
        event.put_some("dest_hostname", provenance.hostnames[1])
    }

    /// The fields of its kind that depend on its traffic.
    fn write_about(
        &self,
        subject: &Subject,
        event: &mut Object<'_>,
        options: &EveOptions,
    ) -> io::Result<()> {
        match &self.body {
            Body::Alert {
                signature,
                blocked,
                transaction,
                context,
            } => {
                event.put_some("tx_id", *transaction)?;
                subject.write_alert(event, signature, *blocked, options)?;
                if let Some(context) = context.as_ref().filter(|_| options.app_layer) {
                    self.write_context(event, context, subject.http(), options)?;
                }
                subject.write_protocols(event)?;
                subject.write_direction(event)?;
                if options.flow {
                    subject.write_flow(event, self.clock_step, options)?;
                }
                (subject.details.as_ref()).map_or(Ok(()), |it| it.write_evidence(event, options))
            }
            Body::Transaction { id, context } => {
                event.put("tx_id", id)?;
                self.write_context(event, context, subject.http(), options)?;
                let is_extra = options.http.xff.as_ref().is_some_and(|xff| !xff.overwrites);
                event.put_some("xff", subject.forwarded_for(options).filter(|_| is_extra))
            }
            Body::Anomaly { .. } if options.packet_header => {
                let packet = subject.details.as_ref().and_then(|it| it.packet.as_ref());
                packet.map_or(Ok(()), |packet| packet.write(event, options))
            }
            Body::Listed(listed) => subject.write_alert(event, &SIGNATURE, listed.blocked, options),
            Body::Flow(end) => subject.write_flow_record(event, end, self.clock_step, options),
            Body::Netflow => subject.write_netflow_record(event, self.clock_step, options),
            Body::Detection(name) => event.nest("anomaly", |anomaly| {
                if let Recognition::Known(protocol) = subject.recognition {
                    anomaly.put("app_proto", protocol.name())?;
                }
                anomaly.put("type", "applayer")?;
                anomaly.put("event", name.to_ascii_uppercase())?;
                anomaly.put("layer", "proto_detect")
            }),
            Body::Drop { signature, .. } => {
                if options.is_v8() {
                    subject.write_direction(event)?;
                }
                match &subject.details {
                    _ if !options.drop_verdict => {}
                    Some(details) => details.write_verdict(event)?,
                    None => event.put("verdict", json!({ "action": "drop" }))?,
                }
                let rule = signature.as_ref().filter(|_| options.drop_alert);
                rule.map_or(Ok(()), |rule| {
                    subject.write_alert(event, rule, true, options)
                })
            }
            _ => Ok(()),
        }
    }

    /// What a parser says of a transaction, as the output's options shape it.
    fn write_context(
        &self,
        event: &mut Object<'_>,
        context: &Context,
        messages: &[HttpMessage],
        options: &EveOptions,
    ) -> io::Result<()> {
        let mut fields = context.fields().fields();
        fields.try_for_each(|(name, value)| match (name, self.kind(), value) {
            ("http", "http", Fields(http)) => {
                event.nest(name, |it| options.http.write_record(it, http, messages))
            }
            ("http", "alert", Fields(http)) => {
                event.nest(name, |it| options.http.write_in_alert(it, http, messages))
            }
            ("tls", _, Fields(tls)) => {
                event.nest(name, |it| it.merge_without(tls, &options.omitted_tls))
            }
            _ => event.put_value(name, value),
        })
    }
}

impl Body {
    /// The fields that need nothing else.
    fn write(&self, event: &mut Object<'_>, options: &EveOptions) -> io::Result<()> {
        match self {
            Self::Alert { .. }
            | Self::Transaction { .. }
            | Self::Flow(_)
            | Self::Netflow
            | Self::Detection(_) => Ok(()),
            Self::Listed(listed) => event.put("dnsbl", listed),
            Self::Record { fields, .. } => event.merge(fields),
            Self::Packet { bytes, ethernet } => {
                event.put("packet", BASE64_STANDARD.encode(bytes))?;
                let (number, name) = if *ethernet {
                    (1, "EN10MB")
                } else {
                    (101, "RAW")
                };
                event.nest("packet_info", |info| {
                    info.put("linktype", number)?;
                    info.put_some("linktype_name", options.is_v8().then_some(name))
                })
            }
            Self::Shed {
                packets,
                bytes,
                forwarded,
            } => event.put(
                "shed",
                json!({ "packets": packets, "bytes": bytes, "action": action(!forwarded) }),
            ),
            Self::Drop {
                reason, headers, ..
            } => event.nest("drop", |drop| {
                drop.merge(headers)?;
                match reason {
                    DropReason::Rule if options.is_v8() => drop.put("reason", "rules"),
                    _ => drop.put("reason", reason.name()),
                }
            }),
            &Self::Anomaly {
                kind,
                event: name,
                transaction,
            } => {
                event.put_some("tx_id", transaction.map(|(_, id)| id))?;
                event.nest("anomaly", |anomaly| {
                    anomaly.put_some("app_proto", transaction.map(|it| it.0.name()))?;
                    anomaly.put("type", kind)?;
                    match transaction.is_some_and(|it| it.0.has_uppercase_events()) {
                        true => anomaly.put("event", name.to_ascii_uppercase())?,
                        false => anomaly.put("event", name)?,
                    }
                    anomaly.put_some("layer", transaction.map(|_| "proto_parser"))
                })
            }
            &Self::Uninspected { limit, blocked } => {
                event.put("anomaly", anomaly(limit.name(), blocked))
            }
            Self::Limit { signature, blocked } => {
                let mut anomaly = anomaly("backtracking_limit", *blocked);
                anomaly["gid"] = signature.gid.into();
                anomaly["signature_id"] = signature.sid.into();
                event.put("anomaly", anomaly)
            }
        }
    }
}

fn anomaly(event: &str, blocked: bool) -> Value {
    json!({ "type": "detect", "event": event, "action": action(blocked) })
}
