//! PostgreSQL's protocol 3. A transaction is a request with all that the server sends until it waits again.
//!
//! Unless somebody asks about it, it is read only as far as the point where it turns to TLS or does not.

mod parser;
mod record;

use weir_stream::{Direction, Tuple};

use self::parser::Postgres;
use crate::descriptor::parser;
use crate::framing::Framed;
use crate::probe::ProbeResult;
use crate::registry::describe;
use crate::{AppProto, Log};

const PORT: u16 = 5432;

describe! {
    protocol Postgres {
        name: "pgsql",
        tcp_probe: Some(probe),
        tcp_parser: Some(parser::<Framed<Postgres>>),
        always_parsed: true,
        log: Some(Log::Pgsql),
    }

    buffers {
        PgsqlQuery "pgsql.query", &[AppProto::Postgres], REQUEST, Opened, One;
    }

    events Postgres {
        PgsqlTooManyTransactions "pgsql.too_many_transactions", needs PgsqlQuery;
        PgsqlMalformedRequest    "pgsql.malformed_request",     needs PgsqlQuery;
        PgsqlMalformedResponse   "pgsql.malformed_response",    needs PgsqlQuery;
        PgsqlInvalidLength       "pgsql.invalid_length",        needs PgsqlQuery;
        PgsqlTooManyResponses    "pgsql.too_many_responses",    needs PgsqlQuery;
    }

    record Pgsql "Each PostgreSQL request, with its outcome" {
        name: "pgsql",
        in_alert: record::exchange,
    }
}

/// A client opens by asking for TLS or GSS encryption, by cancelling a query, or with the start-up message.
/// On the usual port, a length that fits such a message will do, so that a malformed one is reported.
fn probe(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    match bytes {
        [0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f | 0x30, ..]
        | [0, 0, 0, 16, 0x04, 0xd2, 0x16, 0x2e, ..]
        | [0, 0, 0..=3, _, 0, 3, 0, 0..=2, b'a'..=b'z', ..] => {
            ProbeResult::Is(AppProto::Postgres, Some(Direction::ToServer))
        }
        [0, 0, 0, 8..=u8::MAX, ..] if tuple.dst_port == PORT => {
            ProbeResult::Is(AppProto::Postgres, Some(Direction::ToServer))
        }
        [0] | [0, 0, ..] if bytes.len() < 9 => ProbeResult::Short,
        _ => ProbeResult::None,
    }
}
