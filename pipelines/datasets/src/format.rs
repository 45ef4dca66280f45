//! Reads a set's file, in any of its formats.

use std::cell::LazyCell;
use std::io;
use std::path::Path;

use serde_json::Value;
use weir_text::Source;

use crate::csv::{SEPARATORS, entries, fields};
use crate::table::{Note, Table};
use crate::{Error, Type};

const MAX_LINE_BYTES: usize = 1 << 20;
/// A document is parsed whole, into many times its size.
const MAX_DOCUMENT_BYTES: usize = 64 << 20;

/// How a file writes its entries.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Format {
    /// One on each line, perhaps with a comma and a reputation.
    #[default]
    Csv,
    /// As objects, which alerts repeat.
    Json {
        /// The dotted path of the value in each object.
        value_key: String,
        /// The dotted path of the array of objects, which may be empty. Without one, each line is an object.
        array_key: Option<String>,
        /// Alerts leave the value out.
        remove_key: bool,
    },
}

impl Format {
    pub(crate) fn read(&self, path: &Path, kind: Type, table: &Table) -> Result<(), Error> {
        let source = read_text(path)?;
        let insert = |value: &[u8], note| {
            let inserted = table.insert(kind.key(value).unwrap_or(value), note);
            inserted.map(drop).map_err(|full| full.to_string())
        };
        let Self::Json {
            value_key,
            array_key,
            remove_key,
        } = self
        else {
            let has_scores = || entries(&source).any(|line| fields(line.text).nth(1).is_some());
            let has_scores = LazyCell::new(has_scores);
            return each_line(&source, |line| {
                let mut fields = fields(line);
                let value = kind.decode(fields.next().unwrap_or_default())?;
                let score = match (fields.next(), fields.next()) {
                    (_, Some(_)) => return Err("write VALUE or VALUE,REPUTATION".into()),
                    (None, None) if line.ends_with(SEPARATORS) && *has_scores => {
                        return Err("the reputation is missing".into());
                    }
                    (score, None) => score.map_or(Ok(0), str::parse),
                };
                let score = score.or(Err("a reputation is a whole number from 0 to 65535"))?;
                insert(&value, Note::Score(score))
            });
        };
        let (value_at, array_at) = (pointer(value_key), array_key.as_deref().map(pointer));
        let insert_object = |mut object: Value| {
            let text = object.pointer(&value_at).and_then(Value::as_str);
            let text = text.ok_or_else(|| format!("an object has no string `{value_key}`"))?;
            let value = kind.parse(text)?.into_owned();
            if let Some((parent, _)) = value_at.rsplit_once('/').filter(|_| *remove_key)
                && let Some(Value::Object(fields)) = object.pointer_mut(parent)
            {
                fields.remove(value_key.rsplit('.').next().unwrap_or(value_key));
            }
            insert(&value, Note::Context(object.to_string().into()))
        };
        match array_at {
            Some(array_at) => array(&source, &array_at)
                .and_then(|objects| objects.into_iter().try_for_each(insert_object))
                .map_err(|cause| Error::at(path)(io::Error::other(cause))),
            None => each_line(&source, |line| {
                insert_object(serde_json::from_str(line).or(Err("expected a JSON object"))?)
            }),
        }
    }
}

/// A dotted path as RFC 6901 writes it.
fn pointer(path: &str) -> String {
    let step = |name: &str| format!("/{}", name.replace('~', "~0").replace('/', "~1"));
    path.split_terminator('.').map(step).collect()
}

fn array(source: &Source, at: &str) -> Result<Vec<Value>, String> {
    if source.text().len() > MAX_DOCUMENT_BYTES {
        return Err("it is larger than 64 MiB; use `format ndjson`".into());
    }
    let document = serde_json::from_str::<Value>(source.text().trim_start_matches('\u{feff}'));
    let mut document = document.map_err(|error| error.to_string())?;
    match document.pointer_mut(at).map(Value::take) {
        Some(Value::Array(objects)) => Ok(objects),
        _ => Err("there is no array; `array_key` says where it is".into()),
    }
}

fn each_line(source: &Source, take: impl Fn(&str) -> Result<(), String>) -> Result<(), Error> {
    entries(source).try_for_each(|line| {
        let taken = match line.text.len() > MAX_LINE_BYTES {
            true => Err("the line is longer than 1 MiB".into()),
            false => take(line.text),
        };
        taken.map_err(|cause| Error::Entry(line.file.into(), line.number, cause))
    })
}

/// Reads a file that a rule has named.
pub fn read_text(path: &Path) -> Result<Source, Error> {
    // Opening a pipe that nobody writes would never end.
    match path.metadata().map_err(Error::at(path))?.is_file() {
        true => Ok(Source::read(path)?),
        false => Err(Error::at(path)(io::Error::other("it is not a file"))),
    }
}
