//! Follows the dialogue. The server answers requests in their order, so a response is the oldest open one's.

use weir_stream::Direction::{self, ToClient, ToServer};

use super::record::{self, MAX_PARAMETERS};
use crate::cursor::Cursor;
use crate::draft::Draft;
use crate::framing::{Frame, Framing, Length};
use crate::json::Object;
use crate::parser::{Sink, Stop};
use crate::transaction::Half;
use crate::{Buffer, Event, Limit, Log};

const CANCEL_REQUEST: u32 = 80_877_102;
const SSL_REQUEST: u32 = 80_877_103;
const GSS_REQUEST: u32 = 80_877_104;
const SASL: u32 = 10;
const SASL_CONTINUE: u32 = 11;
/// The messages that open a connection have no type, and their length starts with this byte.
const UNTYPED: u8 = 0;

/// Rows, which are counted and not kept.
#[derive(Debug, Default)]
struct Rows {
    count: u64,
    bytes: u64,
}

impl Rows {
    fn add(&mut self, bytes: usize) {
        self.count += 1;
        self.bytes += bytes as u64;
    }

    /// Writes the totals, if there are any, and starts again.
    fn drain(&mut self, count_name: &'static str, record: &mut Object) {
        if let Self {
            count: count @ 1..,
            bytes,
        } = std::mem::take(self)
        {
            record.set(count_name, count);
            record.set("data_size", bytes);
        }
    }

    fn drain_as(&mut self, name: &'static str, count_name: &'static str, record: &mut Object) {
        let mut totals = Draft::new(true);
        totals.write(|totals| self.drain(count_name, totals));
        totals.set_in(record, name);
    }
}

#[derive(Debug, Default)]
pub(super) struct Postgres {
    /// The client has asked for encryption, which the server answers in one byte.
    is_negotiating: bool,
    /// The server's last request for authentication, which says what a password message holds.
    authentication: u32,
    rows: Rows,
    copied: [Rows; 2],
}

fn is_asked_for(sink: &Sink<'_>) -> bool {
    sink.wanted.contains(Buffer::PgsqlQuery)
        || sink.is_recorded(Log::Pgsql)
        || sink.is_recorded(Log::Anomaly)
}

/// Has `read` add to the record of `half`, and reports what keeps it from reading the whole `frame`.
fn fill(
    half: &mut Half,
    is_recorded: bool,
    (frame, fault): (Frame<'_>, Event),
    read: impl FnOnce(&mut Half, &mut Draft) -> Option<()>,
) {
    let mut fields = Draft::new(is_recorded);
    fields.write(|fields| std::mem::swap(fields, half.record()));
    let is_sound = read(half, &mut fields).is_some();
    fields.write(|fields| std::mem::swap(fields, half.record()));
    if frame.missing > 0 {
        half.reach(Limit::Body);
    } else if !is_sound {
        half.raise(fault);
    }
}

impl Postgres {
    fn request(&mut self, kind: u8, body: Cursor<'_>, frame: Frame<'_>, sink: &mut Sink<'_>) {
        let code = Cursor(body.0).u32().filter(|_| kind == UNTYPED);
        self.is_negotiating = matches!(code, Some(SSL_REQUEST | GSS_REQUEST));
        match kind {
            _ if !is_asked_for(sink) => return,
            b'd' => return self.copied[ToServer.index()].add(body.0.len() + frame.missing),
            // The steps of an extended query, which Sync ends.
            b'B' | b'C' | b'D' | b'E' | b'H' | b'P' => return,
            _ => {}
        }
        let (is_recorded, is_full) = (sink.is_recorded(Log::Pgsql), sink.transactions.is_full());
        let logs_password = sink.config.pgsql_passwords;
        let is_answered = code != Some(CANCEL_REQUEST) && b"\0FQScfp".contains(&kind);
        let half = match is_answered {
            true => sink.transactions.begin().update(ToServer),
            false => sink.transactions.begin_one_way(ToServer).update(ToServer),
        };
        if is_full {
            half.raise(Event::PgsqlTooManyTransactions);
        }
        fill(
            half,
            is_recorded,
            (frame, Event::PgsqlMalformedRequest),
            |half, fields| {
                let mut body = body;
                match kind {
                    UNTYPED => match body.u32()? {
                        SSL_REQUEST => fields.set("message", "SSL Request"),
                        GSS_REQUEST => fields.set("message", "GSS Request"),
                        CANCEL_REQUEST => {
                            fields.set("message", "cancel_request");
                            record::backend_key(body, fields)?;
                        }
                        version => record::startup(version, body, fields)?,
                    },
                    b'Q' => {
                        let query = body.terminated();
                        half.put(Buffer::PgsqlQuery, query.unwrap_or(body.0));
                        fields.set("simple_query", query?);
                    }
                    b'p' => match self.authentication {
                        SASL => record::sasl_initial_response(body, fields)?,
                        SASL_CONTINUE => fields.set("sasl_response", body.0),
                        _ if logs_password => {
                            fields.set("password", body.terminated().unwrap_or(body.0))
                        }
                        _ => fields.set("password_redacted", true),
                    },
                    b'c' | b'f' => {
                        let copied = &mut self.copied[ToServer.index()];
                        fields.write(|it| copied.drain_as("copy_data_in", "msg_count", it));
                        fields.set(
                            "message",
                            if kind == b'c' {
                                "copy_done"
                            } else {
                                "copy_fail"
                            },
                        );
                    }
                    b'X' => fields.set("message", "termination_message"),
                    b'F' | b'S' => {}
                    _ => return None,
                }
                Some(())
            },
        );
        half.complete();
    }

    fn response(&mut self, kind: u8, body: Cursor<'_>, frame: Frame<'_>, sink: &mut Sink<'_>) {
        let len = body.0.len() + frame.missing;
        let is_last = match kind {
            b'D' => {
                let lengths = 2 + 4 * usize::from(Cursor(body.0).u16().unwrap_or(0));
                return self.rows.add(len.saturating_sub(lengths));
            }
            b'd' => return self.copied[ToClient.index()].add(len),
            b'R' => {
                self.authentication = Cursor(body.0).u32().unwrap_or(0);
                !matches!(self.authentication, 0 | 12)
            }
            _ => matches!(kind, b'G' | b'Z'),
        };
        let is_recorded = sink.is_recorded(Log::Pgsql);
        let request = sink.transactions.find(|it| !it.half(ToClient).has_ended());
        let transaction =
            (sink.transactions).get_or_begin(&mut request.unwrap_or_default(), ToClient);
        let half = transaction.update(ToClient);
        half.detail += u64::from(kind == b'S');
        if kind == b'S' && half.detail > MAX_PARAMETERS as u64 {
            half.raise(Event::PgsqlTooManyResponses);
        } else {
            fill(
                half,
                is_recorded,
                (frame, Event::PgsqlMalformedResponse),
                |_, fields| {
                    if matches!(kind, b'C' | b'Z') {
                        fields.write(|it| {
                            self.rows.drain("data_rows", it);
                            self.copied[ToClient.index()].drain_as(
                                "copy_data_out",
                                "row_count",
                                it,
                            );
                        });
                    }
                    record::response(kind, body, fields)
                },
            );
        }
        if is_last || request.is_none() {
            half.complete();
        }
    }

    /// Reads the answer to a request for encryption. After a refusal the client may ask for the other kind.
    fn negotiate(&mut self, answer: u8, sink: &mut Sink<'_>) -> Result<(), Stop> {
        self.is_negotiating = false;
        let is_recorded = sink.is_recorded(Log::Pgsql);
        let request = sink.transactions.find(|it| !it.half(ToClient).has_ended());
        if let Some(transaction) = sink.transactions.get(request.unwrap_or_default(), ToClient) {
            let half = transaction.update(ToClient);
            half.record()
                .put_some("ssl_accepted", is_recorded.then_some(answer == b'S'));
            half.complete();
        }
        match answer {
            b'N' => Ok(()),
            b'S' => Err(Stop::upgrade(&[])),
            _ => Err(Stop::Opaque),
        }
    }
}

impl Framing for Postgres {
    fn length(&self, direction: Direction, start: &[u8]) -> Length {
        let (type_len, least) = match (direction, start[0]) {
            (ToClient, b'G' | b'N' | b'S') if self.is_negotiating => return Length::Is(1),
            (ToServer, UNTYPED) => (0, 8),
            _ => (1, 4),
        };
        match Cursor(&start[type_len..]).length(4) {
            None => Length::Short,
            Some(len) if len < least || len > i32::MAX as usize => Length::Invalid,
            Some(len) => Length::Is(type_len + len),
        }
    }

    fn read(
        &mut self,
        direction: Direction,
        frame: Frame<'_>,
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        match (direction, frame.bytes) {
            (ToServer, [kind @ UNTYPED, _, _, _, body @ ..] | [kind, _, _, _, _, body @ ..]) => {
                self.request(*kind, Cursor(body), frame, sink);
            }
            (ToClient, &[answer]) => return self.negotiate(answer, sink),
            (ToClient, [kind, _, _, _, _, body @ ..]) if is_asked_for(sink) => {
                self.response(*kind, Cursor(body), frame, sink);
            }
            _ => return Err(Stop::Opaque),
        }
        Ok(())
    }

    fn reject(&mut self, direction: Direction, sink: &mut Sink<'_>) -> Stop {
        if !is_asked_for(sink) {
            return Stop::Opaque;
        }
        sink.transactions
            .report(direction, Event::PgsqlInvalidLength);
        Stop::Lost
    }
}
