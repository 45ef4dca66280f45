//! HTTP/1 and HTTP/2. They fill the same buffers, from the same code for headers, URIs and bodies.

mod body;
mod codec;
mod decoding;
mod file_name;
mod headers;
mod http1;
mod http2;
mod inflate;
mod multipart;
mod range;
mod record;
mod uri;

use weir_stream::Direction::ToClient;

pub(super) use self::http2::Http2;
use self::http2::frames::{ERRORS, SETTING_NAMES, TYPES};
use crate::buffer::BOTH;
use crate::descriptor::parser;
use crate::registry::describe;
use crate::{AppProto, Buffer, Log};

const HTTP: &[AppProto] = &[AppProto::Http1, AppProto::Http2, AppProto::Doh2];
const HTTP1: &[AppProto] = &[AppProto::Http1];
const HTTP2: &[AppProto] = &[AppProto::Http2, AppProto::Doh2];

describe! {
    protocol Http1 {
        name: "http",
        uppercase_events: true,
        progress_names: [
            ["request_started", "request_headers", "request_body", "request_complete"],
            ["response_started", "response_headers", "response_body", "response_complete"],
        ],
        rule_names: &[("http", HTTP), ("http1", HTTP1)],
        tcp_probe: Some(http1::probe),
        signed_by: BOTH,
        client_opens: true,
        tcp_parser: Some(parser::<http1::Http1>),
        always_parsed: true,
        line_based: true,
        independent_messages: true,
        carries_files: true,
        log: Some(Log::Http),
    }

    protocol Http2 {
        name: "http2",
        rule_names: &[("http2", HTTP2)],
        tcp_probe: Some(http2::probe),
        tcp_parser: Some(parser::<http2::Http2>),
        always_parsed: true,
        carries_files: true,
        log: Some(Log::Http),
    }

    buffers {
        HttpMethod         "http.method",          HTTP,  REQUEST,  Opened,    Token;
        HttpUri            "http.uri",             HTTP,  REQUEST,  Opened,    One;
        HttpUriRaw         "http.uri.raw",         HTTP,  REQUEST,  Opened,    One;
        HttpRequestLine    "http.request_line",    HTTP,  REQUEST,  Opened,    One;
        HttpProtocol       "http.protocol",        HTTP,  BOTH,     Opened,    Token;
        HttpResponseLine   "http.response_line",   HTTP,  RESPONSE, Opened,    One;
        HttpStatCode       "http.stat_code",       HTTP,  RESPONSE, Opened,    Token;
        HttpStatMsg        "http.stat_msg",        HTTP,  RESPONSE, Opened,    Token;
        HttpHost           "http.host",            HTTP,  REQUEST,  Described, One;
        HttpHostRaw        "http.host.raw",        HTTP,  REQUEST,  Described, One;
        HttpUserAgent      "http.user_agent",      HTTP,  REQUEST,  Described, One;
        HttpAccept         "http.accept",          HTTP,  REQUEST,  Described, Token;
        HttpAcceptEnc      "http.accept_enc",      HTTP,  REQUEST,  Described, Token;
        HttpAcceptLang     "http.accept_lang",     HTTP,  REQUEST,  Described, One;
        HttpReferer        "http.referer",         HTTP,  REQUEST,  Described, One;
        HttpServer         "http.server",          HTTP,  RESPONSE, Described, One;
        HttpLocation       "http.location",        HTTP,  RESPONSE, Described, One;
        HttpConnection     "http.connection",      HTTP,  BOTH,     Described, Token;
        HttpCookie         "http.cookie",          HTTP,  BOTH,     Described, One;
        HttpContentType    "http.content_type",    HTTP,  BOTH,     Described, Token;
        HttpContentLen     "http.content_len",     HTTP,  BOTH,     Described, One;
        HttpHeader         "http.header",          HTTP,  BOTH,     Described, One;
        HttpHeaderRaw      "http.header.raw",      HTTP,  BOTH,     Described, One;
        HttpHeaderNames    "http.header_names",    HTTP,  BOTH,     Described, Token;
        HttpStart          "http.start",           HTTP1, BOTH,     Described, One;
        HttpRequestHeader  "http.request_header",  HTTP,  REQUEST,  Described, Many;
        HttpResponseHeader "http.response_header", HTTP,  RESPONSE, Described, Many;
        HttpRequestBody    "http.request_body",    HTTP,  REQUEST,  Complete,  Body;
        Http2HeaderName    "http2.header_name",    HTTP2, BOTH,     Described, Many;
        Http2FrameType     "http2.frametype",      HTTP2, BOTH,     Complete,  Values;
        Http2ErrorCode     "http2.errorcode",      HTTP2, BOTH,     Complete,  Values;
        Http2Priority      "http2.priority",       HTTP2, BOTH,     Complete,  Values;
        Http2Window        "http2.window",         HTTP2, BOTH,     Complete,  Values;
        Http2SizeUpdate    "http2.size_update",    HTTP2, BOTH,     Described, Values;
        Http2Settings      "http2.settings",       HTTP2, BOTH,     Complete,  Values;
    }

    keywords {
        "http.uri.normalized", HttpUri,          Sticky;
        "http_accept",         HttpAccept,       Sticky;
        "http_accept_enc",     HttpAcceptEnc,    Sticky;
        "http_accept_lang",    HttpAcceptLang,   Sticky;
        "http_connection",     HttpConnection,   Sticky;
        "http_content_len",    HttpContentLen,   Sticky;
        "http_content_type",   HttpContentType,  Sticky;
        "http_header_names",   HttpHeaderNames,  Sticky;
        "http_protocol",       HttpProtocol,     Sticky;
        "http_referer",        HttpReferer,      Sticky;
        "http_request_line",   HttpRequestLine,  Sticky;
        "http_response_line",  HttpResponseLine, Sticky;
        "http_start",          HttpStart,        Sticky;
        "http.response_body",  FileData,         Sticky, only (HTTP, ToClient);
        "http_method",         HttpMethod,       Modifier('M');
        "http_uri",            HttpUri,          Modifier('U');
        "http_raw_uri",        HttpUriRaw,       Modifier('I');
        "http_host",           HttpHost,         Modifier('W');
        "http_raw_host",       HttpHostRaw,      Modifier('Z');
        "http_header",         HttpHeader,       Modifier('H');
        "http_raw_header",     HttpHeaderRaw,    Modifier('D');
        "http_cookie",         HttpCookie,       Modifier('C');
        "http_user_agent",     HttpUserAgent,    Modifier('V');
        "http_client_body",    HttpRequestBody,  Modifier('P');
        "http_stat_code",      HttpStatCode,     Modifier('S');
        "http_stat_msg",       HttpStatMsg,      Modifier('Y');
        "http_server_body",    FileData,         Modifier('Q'), only (HTTP, ToClient);
        "uricontent",          HttpUri,          Content;
        "urilen",              HttpUri,          Size(&[("norm", Buffer::HttpUri), ("raw", Buffer::HttpUriRaw)]);
        "http2.frametype",     Http2FrameType,   Integer { bits: 8, names: TYPES };
        "http2.errorcode",     Http2ErrorCode,   Integer { bits: 32, names: ERRORS };
        "http2.priority",      Http2Priority,    Integer { bits: 8, names: &[] };
        "http2.window",        Http2Window,      Integer { bits: 32, names: &[] };
        "http2.size_update",   Http2SizeUpdate,  Integer { bits: 64, names: &[] };
        "http2.settings",      Http2Settings,    Attribute(SETTING_NAMES);
    }

    events Http1 {
        InvalidRequestTransferEncoding "http.invalid_transfer_encoding_value_in_request";
        InvalidRequestContentLength    "http.invalid_content_length_field_in_request";
        InvalidResponseContentLength   "http.invalid_content_length_field_in_response";
        DuplicateRequestContentLength  "http.duplicate_content_length_field_in_request";
        DuplicateResponseContentLength "http.duplicate_content_length_field_in_response";
        InvalidRequestChunkLength      "http.invalid_request_chunk_len";
        InvalidResponseChunkLength     "http.invalid_response_chunk_len";
        RequestChunkExtension          "http.request_chunk_extension";
        RequestFieldTooLong            "http.request_field_too_long";
        ResponseFieldTooLong           "http.response_field_too_long";
        RequestFieldMissingColon       "http.request_field_missing_colon";
        ResponseFieldMissingColon      "http.response_field_missing_colon";
        RequestAuthUnrecognized        "http.request_auth_unrecognized";
        MissingHostHeader              "http.missing_host_header";
        ResponseWithoutRequest         "http.unable_to_match_response_to_request";
        DecompressionFailed            "http.gzip_decompression_failed", needs FileData;
        TooManyEncodingLayers          "http.too_many_encoding_layers", needs FileData;
        CompressionBomb                "http.compression_bomb", needs FileData;
        AbnormalContentEncoding        "http.abnormal_ce_header";
        InvalidRequestFolding          "http.invalid_request_field_folding";
        InvalidResponseFolding         "http.invalid_response_field_folding";
        InvalidRequestHeader           "http.request_header_invalid";
        InvalidResponseHeader          "http.response_header_invalid";
        RepeatedRequestHeader          "http.request_header_repetition";
        RepeatedResponseHeader         "http.response_header_repetition";
        TooManyRequestHeaders          "http.request_too_many_headers";
        TooManyResponseHeaders         "http.response_too_many_headers";
        OddMethodDelimiter             "http.method_delim_non_compliant";
        OddUriDelimiter                "http.uri_delim_non_compliant";
        IncompleteRequestLine          "http.request_line_incomplete";
        InvalidRequestLine             "http.request_line_invalid";
        RequestWithoutProtocol         "http.request_line_missing_protocol";
        RequestLeadingWhitespace       "http.request_line_leading_whitespace";
        DoubleEncodedUri               "http.double_encoded_uri";
        InvalidHostHeader              "http.request_header_host_invalid";
        InvalidUriHost                 "http.request_uri_host_invalid";
        InvalidServerPort              "http.invalid_server_port_in_request";
        InvalidAuthorityPort           "http.invalid_authority_port";
        AmbiguousHost                  "http.host_header_ambiguous";
        ServerPortMismatch             "http.request_server_port_tcp_port_mismatch";
        InvalidResponseProtocol        "http.response_invalid_protocol";
        InvalidResponseStatus          "http.response_invalid_status";
        InvalidResponseTransferEncoding "http.invalid_transfer_encoding_value_in_response";
        AbnormalTransferEncoding       "http.response_abnormal_transfer_encoding";
        ChunkedInOldProtocol           "http.response_chunked_old_proto";
        ResponseChunkExtension         "http.response_chunk_extension";
        MultipartByteRanges            "http.response_multipart_byteranges";
        InvalidRange                   "http.range_invalid";
        UnexpectedRequestBody          "http.request_body_unexpected";
        UnexpectedResponseBody         "http.response_body_unexpected";
        RepeatedContinue               "http.100_continue_already_seen";
        FileNameTooLong                "http.file_name_too_long", needs FileName;
        InvalidPartHeader              "http.multipart_invalid_header", needs FileName;
        PartWithoutData                "http.multipart_no_filedata", needs FileName;
        // These tell of limits and states that weir does not have. Rules may name them, and never match.
        UnknownHttpError               "http.unknown_error";
        TooManyWarnings                "http.too_many_warnings";
        LzmaMemoryLimit                "http.lzma_memlimit_reached";
        CompressionBombLimit           "http.compression_bomb_limit_reached";
        FailedHttpProtocolChange       "http.failed_protocol_change";
        OtherMultipartError            "http.multipart_generic_error";
    }

    events Http2 {
        Http2InvalidFrameHeader     "http2.invalid_frame_header";
        Http2InvalidFrameLength     "http2.invalid_frame_length";
        Http2InvalidFrameData       "http2.invalid_frame_data";
        Http2LongFrame              "http2.long_frame_data";
        Http2DataOnStreamZero       "http2.data_stream_zero";
        Http2StrayContinuation      "http2.continuation_without_headers";
        Http2InvalidPreface         "http2.invalid_client_magic";
        Http2InvalidHeader          "http2.invalid_header";
        Http2InvalidUpgradeSettings "http2.invalid_http1_settings";
        Http2BlockTooLong           "http2.reassembly_limit_reached";
        Http2StreamReused           "http2.stream_id_reuse";
        Http2TooManyStreams         "http2.too_many_streams";
        Http2TooManyFrames          "http2.too_many_frames";
        Http2TooManyHeaders         "http2.too_many_headers";
        Http2AuthorityMismatch      "http2.authority_host_mismatch";
        Http2UserInUri              "http2.userinfo_in_uri";
        Http2InvalidRange           "http2.invalid_range";
        Http2DecompressionFailed    "http2.failed_decompression", needs FileData;
        Http2CompressionBomb        "http2.compression_bomb", needs FileData;
        DohRequestTooLong           "http2.dns_request_too_long";
        DohResponseTooLong          "http2.dns_response_too_long";
        // These tell of limits and states that weir does not have. Rules may name them, and never match.
        Http2ExtraHeaderData        "http2.extra_header_data";
        Http2IntegerOverflow        "http2.header_integer_overflow";
        Http2TableOverflow          "http2.header_table_overflow";
        Http2RepeatsTooLong         "http2.too_long_repeated_headers";
    }

    frames [Http1] {
        HttpRequest  "request";
        HttpResponse "response";
    }

    frames [Http2, Doh2] {
        Http2Header "hdr";
        Http2Data   "data";
        Http2Pdu    "pdu";
    }

    record Http "Each HTTP request with its response" {
        name: "http",
        needs: &[],
        in_alert: record::describe,
        beside: http2::record::add_dns,
        events: Some(record::log),
    }
}
