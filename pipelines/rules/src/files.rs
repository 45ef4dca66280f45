//! Finds the text of a rule set in files, folders and archives.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};

use flate2::read::MultiGzDecoder;
use weir_datasets::Reputation;
use weir_text::{MAX_FILE_BYTES, Printable, ReadError, Source};

/// How deep folders are searched.
const MAX_FOLDER_DEPTH: usize = 4;
/// Each skipped rule keeps its file's name, and an archive can hold a name of any length.
const MAX_NAME_BYTES: usize = 1024;

const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
const TAR_BLOCK: u64 = 512;
const TAR_MAGIC_AT: usize = 257;

/// Why a rule set could not be read at all.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    /// A file could not be read.
    #[error(transparent)]
    Read(#[from] ReadError),
    /// A folder or an archive holds no rule file.
    #[error("{} holds no file whose name ends in .rules", Printable(.0))]
    NoRuleFiles(String),
    /// A file is not text.
    #[error("{} is not a text file; give a rule file, a folder of them or a .tar.gz", Printable(.0))]
    NotText(String),
    /// `classification.config`, `threshold.config` or a file of `iprep` has a bad line.
    #[error(transparent)]
    Config(#[from] Box<weir_text::Diagnostic>),
}

/// What a file is for, going by its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Rules,
    Classifications,
    Thresholds,
    Categories,
    Scores,
}

impl Role {
    pub fn of(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().to_ascii_lowercase();
        let ends = |endings: &[&str]| endings.iter().any(|ending| name.ends_with(ending));
        match () {
            // Editors and macOS leave hidden files beside the real ones.
            () if name.starts_with('.') => None,
            () if ends(&[".rules"]) => Some(Self::Rules),
            () if ends(&["classification.config"]) => Some(Self::Classifications),
            () if ends(&["threshold.config", "threshold.conf"]) => Some(Self::Thresholds),
            () => None,
        }
    }

    /// The files of `iprep` have no usual names, and are told by their first line.
    fn of_text(source: &Source) -> Self {
        let mut lines = source.lines().map(|line| line.text);
        match lines.find(|line| !line.is_empty() && !line.starts_with('#')) {
            Some(line) if Reputation::begins_category(line) => Self::Categories,
            Some(line) if Reputation::begins_score(line) => Self::Scores,
            _ => Self::Rules,
        }
    }
}

/// Every file that `path` stands for, in a fixed order.
pub(crate) fn read(path: &Path) -> Result<Vec<(Role, Source)>, LoadError> {
    let (name, mut files) = (path.display().to_string(), Vec::new());
    if path.is_dir() {
        read_folder(path, 0, &mut HashSet::new(), &mut files)?;
    } else {
        let file = File::open(path).map_err(unreadable(path))?;
        let (head, content) = decompressed(file).map_err(unreadable(path))?;
        let has_magic = head
            .get(TAR_MAGIC_AT..)
            .is_some_and(|it| it.starts_with(b"ustar"));
        if !has_magic && !name.ends_with(".tar.gz") && !name.ends_with(".tgz") {
            return read_file(path, content);
        }
        if !head.contains(&0) {
            return Err(unreadable(path)(io::Error::other("it is not a tar archive")).into());
        }
        read_archive(path, content, &mut files)?;
        files.sort_by(|a, b| a.1.name().cmp(b.1.name()));
    }
    match files.iter().any(|file| file.0 == Role::Rules) {
        true => Ok(files),
        false => Err(LoadError::NoRuleFiles(name)),
    }
}

/// The first block of a stream, and all of the stream. A pipe cannot be rewound.
fn with_head(mut stream: impl Read + 'static) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut head = Vec::new();
    stream.by_ref().take(TAR_BLOCK).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

/// The same of what a file holds, which gzip may have compressed. A download need not have a name
/// that tells.
fn decompressed(file: File) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    match with_head(file)? {
        (head, stream) if head.starts_with(&GZIP_MAGIC) => with_head(MultiGzDecoder::new(stream)),
        plain => Ok(plain),
    }
}

fn read_file(path: &Path, content: impl Read) -> Result<Vec<(Role, Source)>, LoadError> {
    let source = Source::from_reader(path.display().to_string(), content)?;
    if source.text().contains('\0') {
        return Err(LoadError::NotText(source.name().to_owned()));
    }
    let role = Role::of(path).unwrap_or_else(|| Role::of_text(&source));
    let mut files = Vec::new();
    // suricata-update writes its one rule file and the classifications side by side.
    let beside = path.with_file_name("classification.config");
    if role == Role::Rules && beside.is_file() {
        files.push((Role::Classifications, Source::read(&beside)?));
    }
    files.push((role, source));
    Ok(files)
}

fn unreadable(path: &Path) -> impl Fn(io::Error) -> ReadError {
    |cause| ReadError::Io {
        name: path.display().to_string(),
        cause,
    }
}

fn read_folder(
    folder: &Path,
    depth: usize,
    visited: &mut HashSet<PathBuf>,
    files: &mut Vec<(Role, Source)>,
) -> Result<(), ReadError> {
    // A link such as `current` may lead to a folder that is read anyway.
    if !visited.insert(folder.canonicalize().map_err(unreadable(folder))?) {
        return Ok(());
    }
    let list = || {
        fs::read_dir(folder)?
            .map(|entry| Ok(entry?.path()))
            .collect()
    };
    let paths: io::Result<Vec<PathBuf>> = list();
    let mut paths = paths.map_err(unreadable(folder))?;
    paths.sort();
    for path in paths {
        let hidden = path
            .file_name()
            .is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        if !path.is_dir() {
            if let Some(role) = Role::of(&path) {
                // Opening a pipe that nobody writes would never end.
                if !fs::metadata(&path).map_err(unreadable(&path))?.is_file() {
                    return Err(unreadable(&path)(io::Error::other("it is not a file")));
                }
                files.push((role, Source::read(&path)?));
            }
        } else if depth < MAX_FOLDER_DEPTH && !hidden {
            read_folder(&path, depth + 1, visited, files)?;
        }
    }
    Ok(())
}

/// Nothing is unpacked to disk, and the whole archive may hold as much as one file.
fn read_archive(
    path: &Path,
    content: impl Read,
    files: &mut Vec<(Role, Source)>,
) -> Result<(), ReadError> {
    let mut archive = tar::Archive::new(content.take(MAX_FILE_BYTES));
    let mut read_members = || {
        for member in archive.entries().map_err(unreadable(path))? {
            let member = member.map_err(unreadable(path))?;
            if member.path_bytes().len() > MAX_NAME_BYTES {
                return Err(unreadable(path)(io::Error::other(
                    "a name in it is too long",
                )));
            }
            // An absolute name would pass for a stored file, and open its folder to the rules in it.
            let own = member.path().map_err(unreadable(path))?;
            let name = path.join(own.strip_prefix("/").unwrap_or(&own));
            if let Some(role) = Role::of(&name).filter(|_| member.header().entry_type().is_file()) {
                files.push((
                    role,
                    Source::from_reader(name.display().to_string(), member)?,
                ));
            }
        }
        Ok(())
    };
    let read = read_members();
    // The checksum stands at the very end.
    let mut rest = archive.into_inner();
    let checked = io::copy(&mut rest, &mut io::sink()).map_err(unreadable(path));
    match rest.limit() {
        0 => Err(ReadError::TooLarge(path.display().to_string())),
        _ => read.and(checked.map(drop)),
    }
}
