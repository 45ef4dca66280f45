//! The least that a TLS handshake's messages need.

pub const TLS_1_2: u16 = 0x0303;
pub const TLS_1_3: u16 = 0x0304;

fn prefixed(width: usize, bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes()[4 - width..], bytes].concat()
}

/// A record with one handshake message.
pub fn handshake(kind: u8, body: &[u8]) -> Vec<u8> {
    let message = [&[kind], &prefixed(3, body)[..]].concat();
    [b"\x16\x03\x03", &prefixed(2, &message)[..]].concat()
}

pub fn client_hello(name: &str, versions: &[u16]) -> Vec<u8> {
    let extension = |kind: u8, body: &[u8]| [&[0, kind], &prefixed(2, body)[..]].concat();
    let host = [&[0], &prefixed(2, name.as_bytes())[..]].concat();
    let mut extensions = extension(0, &prefixed(2, &host));
    if !versions.is_empty() {
        let list: Vec<_> = versions.iter().flat_map(|it| it.to_be_bytes()).collect();
        extensions.extend(extension(43, &prefixed(1, &list)));
    }
    let fixed = [&[3, 3][..], &[7; 32], b"\0\0\x02\xc0\x2b\x01\0"].concat();
    handshake(1, &[fixed, prefixed(2, &extensions)].concat())
}

pub fn server_hello() -> Vec<u8> {
    handshake(2, &[&[3, 3][..], &[9; 32], b"\0\xc0\x2b\0"].concat())
}
