//! The `http` object of an event.

use weir_stream::Direction::{ToClient, ToServer};

use super::uri;
use crate::json::Object;
use crate::text::leading_number;
use crate::{Buffer, Transaction};

pub(super) fn describe(transaction: &Transaction) -> Option<Object> {
    let (request, response) = (transaction.half(ToServer), transaction.half(ToClient));
    let number = |text| leading_number(text, 10);
    let authority = request.get(Buffer::HttpHostRaw).unwrap_or_default();
    let port = authority[uri::host_of(authority).len()..].strip_prefix(b":");
    let content_type = response.get(Buffer::HttpContentType);
    let mut http = Object::default();
    http.text("hostname", request.get(Buffer::HttpHost));
    http.number("http_port", port.and_then(number));
    http.text("url", request.get(Buffer::HttpUriRaw));
    http.text("http_user_agent", request.get(Buffer::HttpUserAgent));
    http.text(
        "http_content_type",
        content_type.and_then(|text| text.split(|&byte| byte == b';').next()),
    );
    http.text("http_refer", request.get(Buffer::HttpReferer));
    http.text("http_method", request.get(Buffer::HttpMethod));
    http.text("protocol", request.get(Buffer::HttpProtocol));
    http.number(
        "status",
        response.get(Buffer::HttpStatCode).and_then(number),
    );
    http.text("redirect", response.get(Buffer::HttpLocation));
    http.number("length", Some(response.detail));
    Some(http)
}
