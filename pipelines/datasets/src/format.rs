//! Reads a set's file, in any of its formats.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use serde_json::Value;

use crate::table::{Note, Table};
use crate::{Error, Type};

const MAX_LINE_BYTES: u64 = 1 << 20;
/// A document is held whole, in many times its size. NDJSON has no such limit.
const MAX_DOCUMENT_BYTES: u64 = 64 << 20;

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
        // Opening a pipe that nobody writes would never end.
        if !path.metadata().map_err(Error::at(path))?.is_file() {
            return Err(Error::at(path)(io::Error::other("it is not a file")));
        }
        let file = BufReader::new(File::open(path).map_err(Error::at(path))?);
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
            return each_line(path, file, |line| {
                let (value, score) = line.split_once(',').unwrap_or((line, "0"));
                let score = (score.trim().parse()).or(Err("a reputation is from 0 to 65535"))?;
                insert(&kind.decode(value)?, Note::Score(score))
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
            Some(array_at) => (array(path, file, &array_at)?.into_iter())
                .try_for_each(insert_object)
                .map_err(|cause| Error::at(path)(io::Error::other(cause))),
            None => each_line(path, file, |line| {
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

fn array(path: &Path, file: impl Read, at: &str) -> Result<Vec<Value>, Error> {
    let mut file = file.take(MAX_DOCUMENT_BYTES);
    let document = serde_json::from_reader::<_, Value>(&mut file);
    let cause = match document.map(|mut it| it.pointer_mut(at).map(Value::take)) {
        _ if file.limit() == 0 => "it is larger than 64 MiB; use `format ndjson`".into(),
        Ok(Some(Value::Array(objects))) => return Ok(objects),
        Ok(_) => "there is no array; `array_key` says where it is".into(),
        Err(error) => error.to_string(),
    };
    Err(Error::at(path)(io::Error::other(cause)))
}

/// Leaves out empty lines and comments.
fn each_line(
    path: &Path,
    mut file: impl BufRead,
    mut take: impl FnMut(&str) -> Result<(), String>,
) -> Result<(), Error> {
    let mut line = Vec::new();
    for number in 1.. {
        line.clear();
        let len = (file.by_ref().take(MAX_LINE_BYTES)).read_until(b'\n', &mut line);
        let text = str::from_utf8(&line).map(|text| text.trim_start_matches('\u{feff}').trim());
        let taken = match (len.map_err(Error::at(path))? as u64, text) {
            (0, _) => break,
            (MAX_LINE_BYTES, _) => Err("the line is longer than 1 MiB".into()),
            (_, Err(_)) => Err("the line is not text".into()),
            (_, Ok(text)) if text.is_empty() || text.starts_with('#') => Ok(()),
            (_, Ok(text)) => take(text),
        };
        taken.map_err(|cause| Error::Entry(path.to_owned(), number, cause))?;
    }
    Ok(())
}
