//! The parts of a transaction that rules can read.

use weir_stream::Direction;

use crate::AppProto::{
    self, Dcerpc, Dns, Ftp, FtpData, Http1, Http2, Kerberos, Sip, Smb, Smtp, Snmp, Ssh, Tls,
};
use crate::bit_set::{BitSet, words_for};

/// How far one direction of a transaction has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Progress {
    /// Nothing is final yet.
    #[default]
    Started,
    /// The first line, hello or banner has been read.
    Opened,
    /// The headers or certificates have been read.
    Described,
    /// Nothing more will be added.
    Complete,
}

const HTTP: &[AppProto] = &[Http1, Http2];
const FILES: &[AppProto] = &[Http1, Http2, Smtp, FtpData, Smb];
const RPC: &[AppProto] = &[Dcerpc, Smb];
const REQUEST: &[Direction] = &[Direction::ToServer];
const RESPONSE: &[Direction] = &[Direction::ToClient];
const BOTH: &[Direction] = &Direction::BOTH;

/// How many instances of a buffer one direction of a transaction can have, and whether they grow.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Shape {
    One,
    Many,
    Body,
    Bodies,
    /// One instance, which is no text but a value for a keyword of its own to compare.
    Value,
}

macro_rules! buffers {
    ($($buffer:ident $name:literal, $protocols:expr, $directions:expr, $progress:ident, $shape:ident;)*) => {
        /// An inspection buffer, holding what Suricata's sticky buffer of the same name does.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum Buffer {
            $(#[doc = concat!("`", $name, "`")] $buffer,)*
        }

        impl Buffer {
            /// Every buffer, in the order of [`Buffer::index`].
            pub const ALL: &[Self] = &[$(Self::$buffer,)*];

            /// Its keyword.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$buffer => $name,)* }
            }

            /// The protocols whose transactions can have it.
            pub const fn protocols(self) -> &'static [AppProto] {
                match self { $(Self::$buffer => $protocols,)* }
            }

            /// The directions that can have it.
            pub const fn directions(self) -> &'static [Direction] {
                match self { $(Self::$buffer => $directions,)* }
            }

            /// The progress at which all its instances are there and whole, or it is absent for good.
            pub const fn final_at(self) -> Progress {
                match self { $(Self::$buffer => Progress::$progress,)* }
            }

            const fn shape(self) -> Shape {
                match self { $(Self::$buffer => Shape::$shape,)* }
            }
        }
    };
}

buffers! {
    HttpMethod         "http.method",             HTTP,     REQUEST,  Opened,    One;
    HttpUri            "http.uri",                HTTP,     REQUEST,  Opened,    One;
    HttpUriRaw         "http.uri.raw",            HTTP,     REQUEST,  Opened,    One;
    HttpRequestLine    "http.request_line",       HTTP,     REQUEST,  Opened,    One;
    HttpProtocol       "http.protocol",           HTTP,     BOTH,     Opened,    One;
    HttpResponseLine   "http.response_line",      HTTP,     RESPONSE, Opened,    One;
    HttpStatCode       "http.stat_code",          HTTP,     RESPONSE, Opened,    One;
    HttpStatMsg        "http.stat_msg",           HTTP,     RESPONSE, Opened,    One;
    HttpHost           "http.host",               HTTP,     REQUEST,  Described, One;
    HttpHostRaw        "http.host.raw",           HTTP,     REQUEST,  Described, One;
    HttpUserAgent      "http.user_agent",         HTTP,     REQUEST,  Described, One;
    HttpAccept         "http.accept",             HTTP,     REQUEST,  Described, One;
    HttpAcceptEnc      "http.accept_enc",         HTTP,     REQUEST,  Described, One;
    HttpAcceptLang     "http.accept_lang",        HTTP,     REQUEST,  Described, One;
    HttpReferer        "http.referer",            HTTP,     REQUEST,  Described, One;
    HttpServer         "http.server",             HTTP,     RESPONSE, Described, One;
    HttpLocation       "http.location",           HTTP,     RESPONSE, Described, One;
    HttpConnection     "http.connection",         HTTP,     BOTH,     Described, One;
    HttpCookie         "http.cookie",             HTTP,     BOTH,     Described, One;
    HttpContentType    "http.content_type",       HTTP,     BOTH,     Described, One;
    HttpContentLen     "http.content_len",        HTTP,     BOTH,     Described, One;
    HttpHeader         "http.header",             HTTP,     BOTH,     Described, One;
    HttpHeaderRaw      "http.header.raw",         HTTP,     BOTH,     Described, One;
    HttpHeaderNames    "http.header_names",       HTTP,     BOTH,     Described, One;
    HttpStart          "http.start",              &[Http1], BOTH,     Described, One;
    HttpRequestHeader  "http.request_header",     HTTP,     REQUEST,  Described, Many;
    HttpResponseHeader "http.response_header",    HTTP,     RESPONSE, Described, Many;
    HttpRequestBody    "http.request_body",       HTTP,     REQUEST,  Complete,  Body;
    FileData           "file.data",               FILES,    BOTH,     Complete,  Bodies;
    FileName           "file.name",               FILES,    BOTH,     Complete,  Many;
    DnsQuery           "dns.query",               &[Dns],   REQUEST,  Opened,    Many;
    TlsSni             "tls.sni",                 &[Tls],   REQUEST,  Opened,    One;
    TlsRandom          "tls.random",              &[Tls],   BOTH,     Opened,    One;
    TlsRandomTime      "tls.random_time",         &[Tls],   BOTH,     Opened,    One;
    TlsRandomBytes     "tls.random_bytes",        &[Tls],   BOTH,     Opened,    One;
    Ja3Hash            "ja3.hash",                &[Tls],   REQUEST,  Opened,    One;
    Ja3String          "ja3.string",              &[Tls],   REQUEST,  Opened,    One;
    Ja3sHash           "ja3s.hash",               &[Tls],   RESPONSE, Opened,    One;
    Ja3sString         "ja3s.string",             &[Tls],   RESPONSE, Opened,    One;
    TlsCerts           "tls.certs",               &[Tls],   BOTH,     Described, Many;
    TlsCertSubject     "tls.cert_subject",        &[Tls],   BOTH,     Described, One;
    TlsCertIssuer      "tls.cert_issuer",         &[Tls],   BOTH,     Described, One;
    TlsCertSerial      "tls.cert_serial",         &[Tls],   BOTH,     Described, One;
    TlsCertFingerprint "tls.cert_fingerprint",    &[Tls],   BOTH,     Described, One;
    SshProto           "ssh.proto",               &[Ssh],   BOTH,     Opened,    One;
    SshSoftware        "ssh.software",            &[Ssh],   BOTH,     Opened,    One;
    Hassh              "ssh.hassh",               &[Ssh],   REQUEST,  Described, One;
    HasshString        "ssh.hassh.string",        &[Ssh],   REQUEST,  Described, One;
    HasshServer        "ssh.hassh.server",        &[Ssh],   RESPONSE, Described, One;
    HasshServerString  "ssh.hassh.server.string", &[Ssh],   RESPONSE, Described, One;
    FtpCommand         "ftp.command",             &[Ftp],   REQUEST,  Opened,    One;
    FtpCommandData     "ftp.command_data",        &[Ftp],   REQUEST,  Opened,    One;
    FtpDataCommand     "ftpdata_command",         &[FtpData], BOTH,   Opened,    Value;
    SmbShare           "smb.share",               &[Smb],   REQUEST,  Complete,  One;
    SmbNamedPipe       "smb.named_pipe",          &[Smb],   REQUEST,  Complete,  One;
    DceInterface       "dcerpc.iface",            RPC,      BOTH,     Opened,    Value;
    DceOpnum           "dcerpc.opnum",            RPC,      BOTH,     Opened,    Value;
    DceStubData        "dcerpc.stub_data",        RPC,      BOTH,     Complete,  Body;
    DnsOpcode          "dns.opcode",              &[Dns],   BOTH,     Opened,    Value;
    TlsVersion         "tls.version",             &[Tls],   BOTH,     Opened,    Value;
    SipMethod          "sip.method",              &[Sip],   BOTH,     Opened,    One;
    SipUri             "sip.uri",                 &[Sip],   BOTH,     Opened,    One;
    SipProtocol        "sip.protocol",            &[Sip],   BOTH,     Opened,    One;
    SipRequestLine     "sip.request_line",        &[Sip],   BOTH,     Opened,    One;
    SipResponseLine    "sip.response_line",       &[Sip],   BOTH,     Opened,    One;
    SipStatCode        "sip.stat_code",           &[Sip],   BOTH,     Opened,    One;
    SipStatMsg         "sip.stat_msg",            &[Sip],   BOTH,     Opened,    One;
    SnmpCommunity      "snmp.community",          &[Snmp],  BOTH,     Opened,    One;
    SnmpUser           "snmp.usm",                &[Snmp],  BOTH,     Opened,    One;
    SnmpVersion        "snmp.version",            &[Snmp],  BOTH,     Opened,    Value;
    SnmpPduType        "snmp.pdu_type",           &[Snmp],  BOTH,     Opened,    Value;
    KerberosClientName  "krb5.cname",             &[Kerberos], BOTH,  Opened,    Many;
    KerberosServerName  "krb5.sname",             &[Kerberos], BOTH,  Opened,    Many;
    KerberosMessageType "krb5_msg_type",          &[Kerberos], BOTH,  Opened,    Value;
    KerberosErrorCode   "krb5_err_code",          &[Kerberos], BOTH,  Opened,    Value;
}

impl Buffer {
    /// Its position in [`Buffer::ALL`].
    pub const fn index(self) -> usize {
        self as usize
    }

    /// The buffer that a keyword names. `http.response_body` is `file.data` to the client.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL
            .iter()
            .copied()
            .find(|buffer| buffer.name() == name)
    }

    /// Whether one direction of a transaction can have several instances of it.
    pub const fn is_multiple(self) -> bool {
        matches!(self.shape(), Shape::Many | Shape::Bodies)
    }

    /// Whether it is no sticky buffer, but holds a value for the keyword of that name to compare.
    ///
    /// `ftpdata_command` holds `stor` or `retr`, and `dcerpc.iface` the 16 bytes of a UUID as it is
    /// written followed by two of the major version. The others hold four bytes. All are big-endian.
    pub const fn is_value(self) -> bool {
        matches!(self.shape(), Shape::Value)
    }

    /// Whether an instance can be read while it is still growing.
    pub const fn grows(self) -> bool {
        matches!(self.shape(), Shape::Body | Shape::Bodies)
    }
}

/// A set of buffers, such as those that the loaded rules read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BufferSet(BitSet<{ words_for(Buffer::ALL.len()) }>);

impl BufferSet {
    /// No buffer.
    pub const EMPTY: Self = Self(BitSet::EMPTY);
    /// Every buffer.
    pub const ALL: Self = Self(BitSet::below(Buffer::ALL.len()));

    /// Adds `buffer`.
    #[inline]
    pub const fn insert(&mut self, buffer: Buffer) {
        self.0.insert(buffer.index());
    }

    /// Whether `buffer` is in the set.
    #[inline]
    pub const fn contains(self, buffer: Buffer) -> bool {
        self.0.contains(buffer.index())
    }

    /// The buffers that are in both sets.
    #[must_use]
    #[inline]
    pub const fn intersection(self, other: Self) -> Self {
        Self(self.0.intersection(other.0))
    }

    /// Whether there is no buffer in the set.
    #[inline]
    pub const fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    /// The members, in the order of their indices.
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Buffer> {
        self.0.iter().map(|index| Buffer::ALL[index])
    }
}

impl FromIterator<Buffer> for BufferSet {
    fn from_iter<I: IntoIterator<Item = Buffer>>(buffers: I) -> Self {
        let mut set = Self::EMPTY;
        buffers.into_iter().for_each(|buffer| set.insert(buffer));
        set
    }
}
