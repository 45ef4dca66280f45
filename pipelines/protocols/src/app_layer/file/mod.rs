//! Files, whichever protocol carries them.

mod record;
mod reorder;
mod settings;

pub(crate) use self::reorder::Reorder;
pub use self::settings::FileSettings;
use crate::registry::describe;
use crate::{AppProto, Buffer};

describe! {
    buffers {
        FileData   "file.data",  CARRIERS, BOTH, Complete, Bodies;
        FileName   "file.name",  CARRIERS, BOTH, Complete, Many;
        FileSize   "filesize",   CARRIERS, BOTH, Complete, Values;
        FileMd5    "filemd5",    CARRIERS, BOTH, Complete, Values;
        FileSha1   "filesha1",   CARRIERS, BOTH, Complete, Values;
        FileSha256 "filesha256", CARRIERS, BOTH, Complete, Values;
        FileStore  "filestore",  CARRIERS, BOTH, Complete, Values;
    }

    keywords {
        "file_data",  FileData,   Sticky;
        "filename",   FileName,   Caseless;
        "fileext",    FileName,   Extension;
        "filesize",   FileSize,   Integer { bits: 64, names: &[] };
        "filemd5",    FileMd5,    Hashes { len: 16 };
        "filesha1",   FileSha1,   Hashes { len: 20 };
        "filesha256", FileSha256, Hashes { len: 32 };
        "filestore",  FileStore,  Store;
    }

    record Files "Each file, with its size" {
        name: "fileinfo",
        needs: &[Buffer::FileName, Buffer::FileSize],
    }
}

impl Buffer {
    /// Whether each file has an instance of it.
    pub fn is_of_files(self) -> bool {
        BUFFERS.iter().any(|row| row.name == self.name())
    }
}

/// The protocols whose descriptors say that they carry files.
const CARRIERS: &[AppProto] = {
    const FOUND: ([AppProto; AppProto::ALL.len()], usize) = {
        let (mut found, mut count, mut at) = ([AppProto::ALL[0]; _], 0, 0);
        while at < AppProto::ALL.len() {
            if AppProto::ALL[at].descriptor().carries_files {
                found[count] = AppProto::ALL[at];
                count += 1;
            }
            at += 1;
        }
        (found, count)
    };
    FOUND.0.split_at(FOUND.1).0
};
