//! SIP (RFC 3261) over UDP and TCP, with the SDP that it carries. Each message is a transaction.

mod message;
mod sdp;
mod stream;

use weir_stream::Tuple;

use self::message::{Sip, VERSION, first_line};
use self::stream::Stream;
use crate::descriptor::parser;
use crate::messages::{self, Datagrams};
use crate::probe::{ProbeResult, opens_with};
use crate::registry::describe;
use crate::{AppProto, Log};

const SIP: &[AppProto] = &[AppProto::Sip];

describe! {
    protocol Sip {
        name: "sip",
        tcp_probe: Some(probe_stream),
        tcp_parser: Some(parser::<Stream>),
        udp_probe: Some(probe),
        udp_parser: Some(parser::<Datagrams<Sip>>),
        line_based: true,
        log: Some(Log::Sip),
    }

    buffers {
        SipMethod          "sip.method",                SIP, BOTH, Opened, One;
        SipUri             "sip.uri",                   SIP, BOTH, Opened, One;
        SipProtocol        "sip.protocol",              SIP, BOTH, Opened, One;
        SipRequestLine     "sip.request_line",          SIP, BOTH, Opened, One;
        SipResponseLine    "sip.response_line",         SIP, BOTH, Opened, One;
        SipStatCode        "sip.stat_code",             SIP, BOTH, Opened, One;
        SipStatMsg         "sip.stat_msg",              SIP, BOTH, Opened, One;
        SipFrom            "sip.from",                  SIP, BOTH, Opened, Many;
        SipTo              "sip.to",                    SIP, BOTH, Opened, Many;
        SipVia             "sip.via",                   SIP, BOTH, Opened, Many;
        SipUserAgent       "sip.user_agent",            SIP, BOTH, Opened, Many;
        SipContentType     "sip.content_type",          SIP, BOTH, Opened, Many;
        SipContentLength   "sip.content_length",        SIP, BOTH, Opened, Many;
        SdpOrigin          "sdp.origin",                SIP, BOTH, Opened, Many;
        SdpSessionName     "sdp.session_name",          SIP, BOTH, Opened, Many;
        SdpSessionInfo     "sdp.session_info",          SIP, BOTH, Opened, Many;
        SdpUri             "sdp.uri",                   SIP, BOTH, Opened, Many;
        SdpEmail           "sdp.email",                 SIP, BOTH, Opened, Many;
        SdpPhoneNumber     "sdp.phone_number",          SIP, BOTH, Opened, Many;
        SdpConnection      "sdp.connection_data",       SIP, BOTH, Opened, Many;
        SdpBandwidth       "sdp.bandwidth",             SIP, BOTH, Opened, Many;
        SdpTime            "sdp.time",                  SIP, BOTH, Opened, Many;
        SdpRepeatTime      "sdp.repeat_time",           SIP, BOTH, Opened, Many;
        SdpTimezone        "sdp.timezone",              SIP, BOTH, Opened, Many;
        SdpKey             "sdp.encryption_key",        SIP, BOTH, Opened, Many;
        SdpAttribute       "sdp.attribute",             SIP, BOTH, Opened, Many;
        SdpMedia           "sdp.media.media",           SIP, BOTH, Opened, Many;
        SdpMediaInfo       "sdp.media.media_info",      SIP, BOTH, Opened, Many;
        SdpMediaConnection "sdp.media.connection_data", SIP, BOTH, Opened, Many;
        SdpMediaKey        "sdp.media.encryption_key",  SIP, BOTH, Opened, Many;
    }

    events Sip {
        SipInvalidData        "sip.invalid_data";
        SipHeadersTooLong     "sip.headers_too_long";
        SipInvalidHeaderValue "sip.invalid_header_value";
    }

    frames [Sip] {
        SipPdu             "pdu";
        SipRequestLine     "request.line";
        SipRequestHeaders  "request.headers";
        SipRequestBody     "request.body";
        SipResponseLine    "response.line";
        SipResponseHeaders "response.headers";
        SipResponseBody    "response.body";
    }

    record Sip "Each SIP request and response" {
        name: "sip",
        sender: messages::sender,
    }
}

/// Either end sends requests, so a message says nothing of who opened the conversation.
fn probe(message: &[u8], _: &Tuple) -> ProbeResult {
    let textual = message.first().is_some_and(u8::is_ascii_uppercase);
    match textual.then(|| first_line(message)).flatten() {
        Some([_, _, _, VERSION] | [_, VERSION, ..]) => ProbeResult::Is(AppProto::Sip, None),
        _ => ProbeResult::None,
    }
}

/// A method and the scheme of its target decide, so that no stream waits for the end of a line.
fn probe_stream(bytes: &[u8], _: &Tuple) -> ProbeResult {
    const METHOD_LEN: std::ops::RangeInclusive<usize> = "ACK".len()..="SUBSCRIBE".len();
    let len = bytes
        .iter()
        .take(METHOD_LEN.end() + 1)
        .take_while(|byte| byte.is_ascii_uppercase())
        .count();
    match &bytes[len..] {
        [] if len <= *METHOD_LEN.end() => ProbeResult::Short,
        [b' ', target @ ..] if METHOD_LEN.contains(&len) => opens_with(
            target,
            AppProto::Sip,
            &[(b"sip:", None), (b"sips:", None), (b"tel:", None)],
        ),
        _ => opens_with(bytes, AppProto::Sip, &[(b"SIP/2.0 ", None)]),
    }
}
