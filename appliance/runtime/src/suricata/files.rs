//! How far bodies are inspected, and how files are hashed and stored.

use weir_detect::{Options, StoreFolder};
use weir_protocols::{Buffer, FileSettings};

use super::node::{Node, Read};

const HASHES: &[(&str, Buffer)] = &[
    ("md5", Buffer::FileMd5),
    ("sha1", Buffer::FileSha1),
    ("sha256", Buffer::FileSha256),
];
const DISK_LIMIT: u64 = 1 << 30;

pub(super) fn read(root: &Node, options: &mut Options) -> Read {
    let files = &mut options.parsing.files;
    depths(root, files)?;
    if let Some(schemes) = root.get("app-layer.protocols.smtp.mime.extract-urls-schemes") {
        files.url_schemes.clear();
        for scheme in schemes.items() {
            files.url_schemes.push(scheme.text()?.to_owned());
        }
    }
    files.keeps_url_schemes =
        root.flag_or("app-layer.protocols.smtp.mime.log-url-scheme", false)?;
    for (kind, node) in root.get("outputs").into_iter().flat_map(Node::named_items) {
        if !matches!(kind, "eve-log" | "file-store") || !node.flag_or("enabled", false)? {
            continue;
        }
        if kind == "eve-log" {
            let types = node.get("types").into_iter().flat_map(Node::named_items);
            for (_, logged) in types.filter(|it| it.0 == "files") {
                hashes(logged, files)?;
                logged.accept_if("force-magic", "no");
            }
            continue;
        }
        hashes(node, files)?;
        node.accept_if("version", "2");
        if let Some(stored) = node.get("stream-depth") {
            files.file_depth = files.file_depth.max(depth(stored)?);
        }
        files.stores_all = node.flag_or("force-filestore", false)?;
        options.store_folder = Some(StoreFolder {
            path: node.text_or("dir", "filestore")?.into(),
            limit: node.get("disk-limit").map_or(Ok(DISK_LIMIT), Node::size)?,
        });
    }
    Ok(())
}

fn depths(root: &Node, files: &mut FileSettings) -> Read {
    let http = |name| format!("app-layer.protocols.http.libhtp.default-config.{name}-body-limit");
    for (path, limit) in [
        (http("request"), &mut files.request_body_depth),
        (http("response"), &mut files.response_body_depth),
        ("stream.reassembly.depth".into(), &mut files.file_depth),
    ] {
        if let Some(node) = root.get(&path) {
            *limit = depth(node)?;
        }
    }
    Ok(())
}

fn depth(node: &Node) -> Read<u64> {
    Ok(match node.size()? {
        0 => u64::MAX,
        bytes => bytes,
    })
}

fn hashes(node: &Node, files: &mut FileSettings) -> Read {
    for name in node.get("force-hash").into_iter().flat_map(Node::items) {
        files.hashes.push(name.one_of(HASHES)?);
    }
    Ok(())
}
