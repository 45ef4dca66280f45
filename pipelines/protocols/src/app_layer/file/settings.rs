//! What an operator chooses about bodies and files.

use weir_filestore::FileStore;

use crate::{AppProto, BODY_LIMIT, Buffer};

/// How far bodies are inspected, and what is done with files.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FileSettings {
    /// Those of `filemd5`, `filesha1` and `filesha256` that each `fileinfo` record has.
    pub hashes: Vec<Buffer>,
    /// How many bytes of an HTTP request's body are inspected, after decoding.
    pub request_body_depth: u64,
    /// The same for a response.
    pub response_body_depth: u64,
    /// The same for a file in any other protocol.
    pub file_depth: u64,
    /// The schemes of the URLs that are looked for in mail, such as `http`.
    pub url_schemes: Vec<String>,
    /// Those URLs are given with their schemes.
    pub keeps_url_schemes: bool,
    /// Where the files go that `filestore` asks for.
    pub store: Option<FileStore>,
    /// Every file goes there.
    pub stores_all: bool,
}

impl Default for FileSettings {
    fn default() -> Self {
        Self {
            hashes: Vec::new(),
            request_body_depth: BODY_LIMIT as u64,
            response_body_depth: BODY_LIMIT as u64,
            file_depth: BODY_LIMIT as u64,
            url_schemes: vec!["http".into()],
            keeps_url_schemes: false,
            store: None,
            stores_all: false,
        }
    }
}

impl FileSettings {
    /// The buffers that have to be wanted for these settings, if files are logged or not.
    pub fn needs(&self, are_logged: bool) -> impl Iterator<Item = Buffer> {
        let is_stored = self.store.is_some();
        let of_records =
            (self.hashes.iter().copied()).chain(is_stored.then_some(Buffer::FileSha256));
        let forced = (is_stored && self.stores_all).then_some(Buffer::FileStore);
        of_records.filter(move |_| are_logged).chain(forced)
    }

    /// By direction.
    #[inline]
    pub(crate) fn depths(&self, protocol: AppProto) -> [u64; 2] {
        match protocol {
            AppProto::Http1 | AppProto::Http2 | AppProto::Doh2 => {
                [self.request_body_depth, self.response_body_depth]
            }
            _ => [self.file_depth; 2],
        }
    }
}
