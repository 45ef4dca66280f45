//! Kerberos's types of encryption. Microsoft's own have negative numbers.

use crate::json::Value;
use crate::keyword::NumberTest;

const TYPES: &[(&str, i16)] = &[
    ("des-cbc-crc", 1),
    ("des-cbc-md4", 2),
    ("des-cbc-md5", 3),
    ("des3-cbc-md5", 5),
    ("des3-cbc-sha1", 7),
    ("dsaWithSHA1-CmsOID", 9),
    ("md5WithRSAEncryption-CmsOID", 10),
    ("sha1WithRSAEncryption-CmsOID", 11),
    ("rc2CBC-EnvOID", 12),
    ("rsaEncryption-EnvOID", 13),
    ("rsaES-OAEP-ENV-OID", 14),
    ("des-ede3-cbc-Env-OID", 15),
    ("des3-cbc-sha1-kd", 16),
    ("aes128-cts-hmac-sha1-96", 17),
    ("aes256-cts-hmac-sha1-96", 18),
    ("aes128-cts-hmac-sha256-128", 19),
    ("aes256-cts-hmac-sha384-192", 20),
    ("rc4-hmac", 23),
    ("rc4-hmac-exp", 24),
    ("camellia128-cts-cmac", 25),
    ("camellia256-cts-cmac", 26),
    ("subkey-keymaterial", 65),
    ("rc4-md4", -128),
    ("rc4-plain2", -129),
    ("rc4-lm", -130),
    ("rc4-sha", -131),
    ("des-plain", -132),
    ("rc4-hmac-OLD", -133),
    ("rc4-plain-OLD", -134),
    ("rc4-hmac-OLD-exp", -135),
    ("rc4-plain-OLD-exp", -136),
    ("rc4-plain", -140),
    ("rc4-plain-exp", -141),
];

pub(super) fn name(kind: i16) -> Value {
    let known = TYPES.iter().find(|known| known.1 == kind);
    known.map_or_else(
        || format!("EncryptionType({kind})").into(),
        |known| known.0.into(),
    )
}

/// Only AES and Camellia are not.
pub(super) fn is_weak(kind: i16) -> bool {
    !matches!(kind, 17..=20 | 25 | 26)
}

/// What `krb5.ticket_encryption` asks: `weak`, `!weak`, or a list of names and numbers.
pub(super) fn test(text: &str) -> Option<NumberTest> {
    if let "weak" | "!weak" = text {
        let wanted = text == "weak";
        return Some(Box::new(move |kind| is_weak(kind as i16) == wanted));
    }
    let number = |item: &str| {
        let known = TYPES.iter().find(|known| known.0 == item);
        known.map(|known| known.1).or_else(|| item.parse().ok())
    };
    let listed: std::collections::BTreeSet<i16> = text
        .split(',')
        .map(str::trim)
        .map(number)
        .collect::<Option<_>>()?;
    Some(Box::new(move |kind| listed.contains(&(kind as i16))))
}
