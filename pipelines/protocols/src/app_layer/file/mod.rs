//! Files, whichever protocol carries them.

use crate::AppProto;
use crate::registry::describe;

describe! {
    buffers {
        FileData "file.data", CARRIERS, BOTH, Complete, Bodies;
        FileName "file.name", CARRIERS, BOTH, Complete, Many;
    }

    keywords {
        "file_data", FileData, Sticky;
        "filename",  FileName, Caseless;
        "fileext",   FileName, Extension;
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
