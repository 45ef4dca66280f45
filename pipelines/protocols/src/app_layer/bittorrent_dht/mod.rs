//! BitTorrent's distributed hash table (BEP 5 and 32). A transaction is one message.

mod bencode;

use std::net::IpAddr;

use weir_stream::{Direction, Tuple};

use self::bencode::Bencoded;
use crate::descriptor::parser;
use crate::draft::Draft;
use crate::json::Object;
use crate::messages::{self, Datagrams, MessageParser, transact};
use crate::parser::Sink;
use crate::probe::ProbeResult;
use crate::registry::describe;
use crate::text::hex;
use crate::{AppProto, Event, Log};

const NODE_ID: usize = 20;

describe! {
    protocol BittorrentDht {
        name: "bittorrent-dht",
        udp_probe: Some(probe),
        udp_parser: Some(parser::<Datagrams<Dht>>),
        log: Some(Log::BittorrentDht),
    }

    events BittorrentDht {
        DhtMalformed "bittorrent-dht.malformed_packet";
    }

    record BittorrentDht "Each message of BitTorrent's distributed hash table" {
        name: "bittorrent_dht",
        sender: messages::sender,
    }
}

/// The keys of a dictionary are sorted, so a message has few ways to start.
fn probe(message: &[u8], _: &Tuple) -> ProbeResult {
    let openings = [&b"d1:ad"[..], b"d1:rd", b"d2:ip", b"d1:el"];
    let is_dht = openings.iter().any(|opening| message.starts_with(opening))
        && Bencoded::take(&mut &*message).is_some_and(|it| it.get("y").is_some());
    if is_dht {
        ProbeResult::Is(AppProto::BittorrentDht, None)
    } else {
        ProbeResult::None
    }
}

#[derive(Debug, Default)]
struct Dht;

impl MessageParser for Dht {
    fn message(&mut self, direction: Direction, mut input: &[u8], sink: &mut Sink<'_>) {
        let mut fields = Draft::new(sink.is_recorded(Log::BittorrentDht));
        let message = Bencoded::take(&mut input);
        let id = message.and_then(|message| message.get("t")?.string());
        fields.write(|it| it.put("transaction_id", hex(id.unwrap_or_default(), None)));
        let is_read = message
            .and_then(|message| read(message, &mut fields))
            .is_some();
        transact(direction, sink, |half| {
            half.raise_each([(!is_read || id.is_none(), Event::DhtMalformed)]);
            if is_read {
                fields.write(|fields| std::mem::swap(fields, half.record()));
            }
        });
    }
}

/// Gives `None` if the message lacks something that its type must have.
fn read(message: Bencoded<'_>, fields: &mut Draft) -> Option<()> {
    let mut body = fields.inner();
    set_hex(fields, "client_version", message.get("v"));
    let name = match message.get("y")?.string()? {
        b"q" => {
            fields.set("request_type", message.get("q")?.string()?);
            request(message.get("a")?, &mut body).map(|()| "request")?
        }
        b"r" => response(message.get("r")?, &mut body).map(|()| "response")?,
        b"e" => {
            let mut error = message.get("e")?.list()?;
            body.set("num", error.next()?.integer()?);
            body.set("msg", error.next()?.string()?);
            "error"
        }
        _ => return None,
    };
    fields.set(name, body);
    Some(())
}

fn set_hex(fields: &mut Draft, name: &'static str, value: Option<Bencoded<'_>>) -> Option<()> {
    let bytes = value?.string()?;
    fields.write(|it| it.put(name, hex(bytes, None)));
    Some(())
}

fn request(arguments: Bencoded<'_>, fields: &mut Draft) -> Option<()> {
    set_hex(fields, "id", arguments.get("id"))?;
    for name in ["target", "info_hash", "token"] {
        set_hex(fields, name, arguments.get(name));
    }
    for name in ["implied_port", "port"] {
        if let Some(value) = arguments.get(name) {
            fields.set(name, value.integer()?);
        }
    }
    Some(())
}

fn response(values: Bencoded<'_>, fields: &mut Draft) -> Option<()> {
    set_hex(fields, "id", values.get("id"))?;
    fields.write(|it| {
        for (name, address_len) in [("nodes", 4), ("nodes6", 16)] {
            let nodes = values
                .get(name)
                .and_then(Bencoded::string)
                .unwrap_or_default();
            for node in nodes.chunks_exact(NODE_ID + address_len + 2) {
                let mut object = Object::default().with("id", hex(&node[..NODE_ID], None));
                object.extend(peer(&node[NODE_ID..]).unwrap_or_default());
                it.push(name, object);
            }
        }
        let peers = values
            .get("values")
            .and_then(Bencoded::list)
            .into_iter()
            .flatten();
        (peers.filter_map(|compact| peer(compact.string()?)))
            .for_each(|peer| it.push("values", peer));
    });
    set_hex(fields, "token", values.get("token"));
    Some(())
}

/// An address and a port in their compact form.
fn peer(compact: &[u8]) -> Option<Object> {
    let (address, port) = compact.split_last_chunk()?;
    let ip = match <[u8; 4]>::try_from(address) {
        Ok(v4) => IpAddr::from(v4),
        Err(_) => IpAddr::from(<[u8; 16]>::try_from(address).ok()?),
    };
    Some(
        Object::default()
            .with("ip", ip.to_string())
            .with("port", u16::from_be_bytes(*port)),
    )
}
