//! Which fields a logged `tls` record has. An alert has the extended ones whatever is chosen.

/// Each as `custom` names it, and as a record does.
const FIELDS: [(&str, &str); 22] = [
    ("subject", "subject"),
    ("issuer", "issuerdn"),
    ("subjectaltname", "subjectaltname"),
    ("session_resumed", "session_resumed"),
    // The basic ones end here.
    ("serial", "serial"),
    ("fingerprint", "fingerprint"),
    ("sni", "sni"),
    ("version", "version"),
    ("not_before", "notbefore"),
    ("not_after", "notafter"),
    ("ja3", "ja3"),
    ("ja3s", "ja3s"),
    ("ja4", "ja4"),
    ("client", "client"),
    ("client_alpns", "client_alpns"),
    ("server_alpns", "server_alpns"),
    // The extended ones end here.
    ("certificate", "certificate"),
    ("chain", "chain"),
    ("client_certificate", "client"),
    ("client_chain", "client"),
    ("client_handshake", "client_handshake"),
    ("server_handshake", "server_handshake"),
];

/// A choice among the fields of a `tls` record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TlsFields(pub(super) u32);

impl Default for TlsFields {
    fn default() -> Self {
        Self::EXTENDED
    }
}

impl TlsFields {
    /// None at all.
    pub const NONE: Self = Self(0);
    /// The names in the certificate, and whether a session is resumed.
    pub const BASIC: Self = Self((1 << 4) - 1);
    /// All but whole certificates and the lists of the hellos.
    pub const EXTENDED: Self = Self((1 << 16) - 1);

    /// Each by itself, with the name that `custom` has for it.
    pub fn each() -> impl Iterator<Item = (&'static str, Self)> {
        (FIELDS.iter().zip(0..)).map(|(field, at)| (field.0, Self(1 << at)))
    }

    /// Those that are in either.
    #[must_use]
    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Whether it has the one of this name.
    pub fn has(self, name: &str) -> bool {
        self.chosen().any(|field| field.0 == name)
    }

    /// Whether it has one that a record writes under `key`.
    pub(super) fn writes(self, key: &str) -> bool {
        self.chosen().any(|field| field.1 == key)
    }

    fn chosen(self) -> impl Iterator<Item = &'static (&'static str, &'static str)> {
        (FIELDS.iter().zip(0..))
            .filter_map(move |(field, at)| (self.0 >> at & 1 == 1).then_some(field))
    }
}
