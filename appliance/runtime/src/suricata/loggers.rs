//! The options of the `tls` and `smtp` records. Every `eve-log` gets the fields that any asks for.

use weir_protocols::{Config, EmailFields, TlsFields};

use super::node::{Node, Read};

/// `is_first` says that no earlier output takes the record.
pub(super) fn tls(node: &Node, is_first: bool, parsing: &mut Config) -> Read {
    if is_first {
        parsing.tls_fields = TlsFields::NONE;
        (parsing.without_ja4, parsing.without_resumed_tls) = (true, true);
    }
    let mut has_ja4 = node.flag_or("ja4", false)?;
    let mut fields = match node.flag_or("extended", false)? {
        true => TlsFields::EXTENDED,
        false => TlsFields::BASIC,
    };
    if let Some(custom) = node.get("custom") {
        let choices = Vec::from_iter(TlsFields::each());
        fields = TlsFields::NONE;
        for item in custom.items() {
            fields = fields.union(item.one_of(&choices)?);
        }
        has_ja4 = fields.has("ja4");
    }
    parsing.tls_fields = parsing.tls_fields.union(fields);
    parsing.without_ja4 &= !has_ja4;
    parsing.without_resumed_tls &= !node.flag_or("session-resumption", true)?;
    Ok(())
}

pub(super) fn smtp(root: &Node, node: &Node, parsing: &mut Config) -> Read {
    let fields = &mut parsing.email_fields;
    let headers = Vec::from_iter(EmailFields::HEADERS.iter().map(|&name| (name, name)));
    for item in node.get("custom").into_iter().flat_map(Node::items) {
        fields.headers.push(item.one_of(&headers)?);
    }
    let hashes_bodies = root.flag_or("app-layer.protocols.smtp.mime.body-md5", false)?;
    for item in node.get("md5").into_iter().flat_map(Node::items) {
        match item.one_of(&[("body", true), ("subject", false)])? {
            true => fields.body_md5 = hashes_bodies,
            false => fields.subject_md5 = true,
        }
    }
    Ok(())
}
