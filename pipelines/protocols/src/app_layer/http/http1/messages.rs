//! What a message's head means for the rest of the connection.

use weir_stream::Direction::{self, ToClient, ToServer};

use super::head::{self, Framing};
use super::{Http1, Method, State, oddities, start_line};
use crate::app_layer::http::body::prepare_body;
use crate::app_layer::http::headers::{Headers, Name};
use crate::app_layer::http::http2::Http2;
use crate::app_layer::http::record;
use crate::app_layer::websocket::{self, WebSocket};
use crate::parser::{Sink, Stop, Successor};
use crate::text::{chomp, starts_with_caseless};
use crate::transaction::TransactionId;
use crate::{AppProto, Buffer, EveFormat, Event, FrameType, Log};

const CONTINUE: u16 = 100;
const SWITCHING_PROTOCOLS: u16 = 101;

impl Http1 {
    pub(super) fn first_line(&mut self, direction: Direction, line: &[u8], sink: &mut Sink<'_>) {
        let (reader, line) = (&mut self.readers[direction.index()], chomp(line));
        reader.state = State::Headers;
        if direction == ToServer {
            self.under_way = true;
            let transaction = sink.transactions.begin();
            reader.transaction = transaction.key();
            let half = transaction.update(ToServer);
            if std::mem::take(&mut self.after_blanks) {
                half.raise(Event::RequestLeadingWhitespace);
            }
            return start_line::read_request(half, line, sink.wanted);
        }
        let earlier = std::mem::replace(&mut self.status, start_line::status_of(line));
        // An interim response is a transaction of its own, and the request waits on.
        let interim = (100..200).contains(&self.status) && self.status != SWITCHING_PROTOCOLS;
        reader.transaction = if interim {
            TransactionId::default()
        } else {
            sink.unanswered()
        };
        let transaction = sink
            .transactions
            .get_or_begin(&mut reader.transaction, ToClient);
        let alone = !interim && !transaction.carries(ToServer);
        let half = transaction.update(ToClient);
        start_line::read_response(half, line);
        half.raise_each([
            (alone, Event::ResponseWithoutRequest),
            (
                [earlier, self.status] == [CONTINUE; 2],
                Event::RepeatedContinue,
            ),
        ]);
    }

    /// Reads the header lines, after which `rest` of the chunk follows.
    pub(super) fn headers(
        &mut self,
        direction: Direction,
        block: &[u8],
        rest: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        let is_v8 = sink.config.format == EveFormat::V8;
        let is_noted = is_v8 && sink.is_recorded(Log::Http);
        let is_watched = sink.watches_any(oddities::EVENTS);
        let upgrades = direction == ToClient && self.status == SWITCHING_PROTOCOLS;
        // Suricata 7 calls the rest of such a connection `http`, and its rules go on matching there.
        let knows_websocket = upgrades && (is_v8 || websocket::is_asked_for(sink));
        let id = &mut self.readers[direction.index()].transaction;
        let transaction = sink.transactions.get_or_begin(id, direction);
        let method = Method::of(transaction.half(ToServer));
        let (half, headers) = (transaction.update(direction), sink.scratch.get::<Headers>());
        head::read(half, direction, block, headers, sink.wanted);
        let framing = head::framing(half, direction, headers);
        let versioned = half.present().contains(Buffer::HttpProtocol);
        if is_noted {
            record::note_headers(half, direction, headers);
        }
        if is_watched {
            // RFC 9110, section 8.6, forbids these even a length of zero.
            let is_bodiless = direction == ToClient && matches!(self.status, 100..200 | 204);
            let has_forbidden_body = is_bodiless && framing != Framing::Unstated;
            let server_port = sink.tuple.map(|it| it.dst_port);
            oddities::look_for(half, direction, headers, server_port, has_forbidden_body);
        }

        let opens_tunnel =
            (direction, method) == (ToClient, Method::Connect) && self.status / 100 == 2;
        if upgrades || opens_tunnel {
            sink.frames.close(FrameType::HttpResponse);
        }
        let next = match (direction, method, self.status, framing) {
            (ToServer, Method::Connect, ..) => State::Tunnel,
            _ if opens_tunnel => {
                return Err(self.switch(Successor::Any, rest));
            }
            (ToClient, _, SWITCHING_PROTOCOLS, _) => {
                let upgrade = headers.text(&mut half.arena, Name::Upgrade);
                return Err(match upgrade {
                    Some(b"h2c") => {
                        let parser = Box::new(Http2::upgraded(transaction.half(ToServer)));
                        self.switch(Successor::Known(AppProto::Http2, parser), rest)
                    }
                    Some(name) if starts_with_caseless(name, b"TLS/") => {
                        self.switch(Successor::Tls, rest)
                    }
                    Some(name) if knows_websocket && name.eq_ignore_ascii_case(b"websocket") => {
                        let parser = Box::<WebSocket>::default();
                        self.switch(Successor::Known(AppProto::WebSocket, parser), rest)
                    }
                    _ => Stop::Opaque,
                });
            }
            (ToClient, Method::Head, ..) | (ToClient, _, 100..200 | 204 | 304, _) => State::Between,
            (.., Framing::Sized(0)) => State::Between,
            (.., Framing::Sized(len)) => State::Sized(len),
            (.., Framing::Chunked) => State::ChunkLine,
            (ToClient, ..) => State::UntilClose,
            // Some clients send a body without saying so. It ends with the next request or the response.
            (ToServer, Method::Upload, ..) if versioned => State::Stray,
            (ToServer, ..) => State::Between,
        };
        if direction == ToServer {
            self.awaits_continue = headers.value(&mut half.arena, Name::Expect).is_some();
        }
        if matches!(next, State::Between | State::Tunnel) {
            self.end_message(direction, sink);
        } else {
            prepare_body(transaction, direction, headers, sink.wanted);
        }
        self.readers[direction.index()].state = match next {
            State::Stray => State::Between,
            _ => next,
        };
        if direction == ToClient && self.status >= 200 {
            self.answered(sink);
        }
        Ok(())
    }

    /// A final response tells a client that was waiting for one not to go on.
    fn answered(&mut self, sink: &mut Sink<'_>) {
        let client = &mut self.readers[ToServer.index()];
        let refused = self.awaits_continue && self.status >= 400;
        match client.state {
            State::Tunnel => drop(client.carry.clear()),
            State::Between | State::Stray if client.carry.held().is_empty() => {}
            State::Sized(_) | State::ChunkLine if refused => {}
            _ => return,
        }
        self.end_message(ToServer, sink);
    }

    fn switch(&mut self, to: Successor, from_server: &[u8]) -> Stop {
        let unread = [
            self.readers[ToServer.index()].carry.clear(),
            from_server.to_vec(),
        ];
        Stop::Switch { to, unread }
    }
}
