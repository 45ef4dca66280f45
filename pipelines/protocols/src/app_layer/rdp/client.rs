//! What a client says about itself in the data blocks of its conference request.

use crate::cursor::Cursor;
use crate::json::Object;
use crate::names::{name_of, names_of_bits};

/// The H.221 key that the blocks follow.
const KEY: &[u8] = b"Duca";
const CORE: u16 = 0xc001;
const NETWORK: u16 = 0xc003;
const MAX_CHANNELS: usize = 31;
const VALID_CONNECTION_TYPE: u16 = 0x20;

#[rustfmt::skip]
const CAPABILITIES: &[(&str, u64)] = &[
    ("support_errinfo_pdf", 1), ("want_32bpp_session", 2), ("support_statusinfo_pdu", 4),
    ("strong_asymmetric_keys", 8), ("valid_connection_type", 0x20), ("support_monitor_layout_pdu", 0x40),
    ("support_netchar_autodetect", 0x80), ("support_dynvc_gfx_protocol", 0x100),
    ("support_dynamic_time_zone", 0x200), ("support_heartbeat_pdu", 0x400),
];
#[rustfmt::skip]
const CONNECTIONS: &[(&str, u64)] = &[
    ("modem", 1), ("low_broadband", 2), ("satellite", 3), ("high_broadband", 4), ("wan", 5), ("lan", 6),
    ("autodetect", 7),
];
#[rustfmt::skip]
const KEYBOARDS: &[(&str, u64)] = &[
    ("xt", 1), ("ico", 2), ("at", 3), ("enhanced", 4), ("1050", 5), ("9140", 6), ("jp", 7),
];
/// The languages of the usual layouts, by their identifiers in MS-LCID.
#[rustfmt::skip]
const LAYOUTS: &[(&str, u64)] = &[
    ("ar-SA", 0x401), ("bg-BG", 0x402), ("zh-TW", 0x404), ("cs-CZ", 0x405), ("da-DK", 0x406), ("de-DE", 0x407),
    ("el-GR", 0x408), ("en-US", 0x409), ("fi-FI", 0x40b), ("fr-FR", 0x40c), ("he-IL", 0x40d), ("hu-HU", 0x40e),
    ("is-IS", 0x40f), ("it-IT", 0x410), ("ja-JP", 0x411), ("ko-KR", 0x412), ("nl-NL", 0x413), ("nb-NO", 0x414),
    ("pl-PL", 0x415), ("pt-BR", 0x416), ("ro-RO", 0x418), ("ru-RU", 0x419), ("hr-HR", 0x41a), ("sk-SK", 0x41b),
    ("sv-SE", 0x41d), ("th-TH", 0x41e), ("tr-TR", 0x41f), ("uk-UA", 0x422), ("be-BY", 0x423), ("sl-SI", 0x424),
    ("et-EE", 0x425), ("lv-LV", 0x426), ("lt-LT", 0x427), ("fa-IR", 0x429), ("vi-VN", 0x42a), ("hi-IN", 0x439),
    ("zh-CN", 0x804), ("de-CH", 0x807), ("en-GB", 0x809), ("es-MX", 0x80a), ("fr-BE", 0x80c), ("nl-BE", 0x813),
    ("pt-PT", 0x816), ("es-ES", 0xc0a), ("fr-CA", 0xc0c), ("en-CA", 0x1009), ("fr-CH", 0x100c), ("en-IE", 0x1809),
];

/// Describes the client of a Connect-Initial, as far as that is sound.
pub(super) fn describe(connect: &[u8]) -> Object {
    let mut fields = Object::default();
    let _ = read_blocks(connect, &mut fields);
    fields
}

fn read_blocks(connect: &[u8], fields: &mut Object) -> Option<()> {
    let mut blocks = Cursor(&connect[memchr::memmem::find(connect, KEY)? + KEY.len()..]);
    // Their length takes one byte or two.
    if blocks.u8()? >= 0x80 {
        blocks.u8()?;
    }
    loop {
        let (kind, len) = (blocks.u16_le()?, usize::from(blocks.u16_le()?));
        let block = blocks.take(len.checked_sub(4)?)?;
        if kind == CORE {
            let mut client = Object::default();
            // Its later fields are optional.
            let _ = read_core(Cursor(block), &mut client);
            fields.set("client", client);
        } else if kind == NETWORK {
            let channels = block.get(4..)?.chunks_exact(12).take(MAX_CHANNELS);
            let names =
                channels.map(|channel| Cursor(&channel[..8]).terminated().unwrap_or(&channel[..8]));
            fields.set("channels", Vec::from_iter(names));
        }
    }
}

/// A field of UTF-16, unless it is empty.
fn text(field: &[u8]) -> Option<String> {
    let mut field = Cursor(field);
    let units = Vec::from_iter(std::iter::from_fn(|| field.u16_le()).take_while(|&unit| unit != 0));
    (!units.is_empty()).then(|| String::from_utf16_lossy(&units))
}

fn windows(build: u32) -> &'static str {
    match build {
        2195 => "Windows 2000",
        2600 => "Windows XP",
        3790 => "Windows Server 2003",
        6000..=6002 => "Windows Vista",
        7600 | 7601 => "Windows 7",
        9200 => "Windows 8",
        9600 => "Windows 8.1",
        10240..22000 => "Windows 10",
        22000..30000 => "Windows 11",
        _ => "unknown",
    }
}

fn color_depth(code: u16) -> Option<u8> {
    [4, 8, 15, 16, 24]
        .get(usize::from(code.checked_sub(0xca00)?))
        .copied()
}

fn read_core(mut core: Cursor<'_>, client: &mut Object) -> Option<()> {
    let version = match core.u32_le()? {
        0x8_0001 => "v4".into(),
        0x8_0004 => "v5".into(),
        later @ 0x8_0005..=0x8_00ff => format!("v10.{}", later - 0x8_0005),
        _ => "unknown".into(),
    };
    client.put("version", version);
    client.put("desktop_width", core.u16_le()?);
    client.put("desktop_height", core.u16_le()?);
    client.put_some("color_depth", color_depth(core.u16_le()?));
    let _secure_access_sequence = core.u16_le()?;
    client.put(
        "keyboard_layout",
        name_of(LAYOUTS, core.u32_le()?).unwrap_or("unknown"),
    );
    client.put("build", windows(core.u32_le()?));
    client.put_some("client_name", text(core.take(32)?));
    client.put_some("keyboard_type", name_of(KEYBOARDS, core.u32_le()?));
    for name in ["keyboard_subtype", "function_keys"] {
        client.put_some(name, Some(core.u32_le()?).filter(|&number| number != 0));
    }
    client.put_some("ime", text(core.take(64)?));
    // Each later depth overrides the one before.
    if let Some(depth) = color_depth(core.u16_le()?) {
        client.set("color_depth", depth);
    }
    client.put("product_id", core.u16_le()?);
    client.put_some(
        "serial_number",
        Some(core.u32_le()?).filter(|&number| number != 0),
    );
    client.set("color_depth", core.u16_le()?);
    let (_supported_depths, capabilities) = (core.u16_le()?, core.u16_le()?);
    client.put_some(
        "capabilities",
        (capabilities != 0).then(|| names_of_bits(CAPABILITIES, capabilities)),
    );
    client.put_some("id", text(core.take(64)?));
    let hint = name_of(CONNECTIONS, core.u8()?);
    client.put_some(
        "connection_hint",
        hint.filter(|_| capabilities & VALID_CONNECTION_TYPE != 0),
    );
    let _padding_and_selected_protocol = core.take(5)?;
    for (name, valid) in [
        ("physical_width", 10..=10_000),
        ("physical_height", 10..=10_000),
    ] {
        client.put_some(
            name,
            Some(core.u32_le()?).filter(|size| valid.contains(size)),
        );
    }
    client.put_some(
        "desktop_orientation",
        Some(core.u16_le()?).filter(|&degrees| degrees != 0),
    );
    for (name, valid) in [
        ("scale_factor", 100..=500),
        ("device_scale_factor", 100..=180),
    ] {
        client.put_some(
            name,
            Some(core.u32_le()?).filter(|percent| valid.contains(percent)),
        );
    }
    Some(())
}
