//! `filemd5`, `filesha1` and `filesha256`.

use std::sync::Arc;

use weir_datasets::{Dataset, Declaration, Format, Type, entries, read_text};
use weir_protocols::Buffer;
use weir_text::Printable;

use super::keyword::Keyword;
use crate::builder::RuleBuilder;
use crate::datasets::Catalog;
use crate::error::{Parsed, fail};
use crate::value::{hex_bytes, negation, unquoted};
use crate::{Lookup, SetCommand, Step};

/// Looks the hash in `buffer`, which has `len` bytes, up in the list that the keyword names.
pub(super) fn listed<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
    (buffer, len): (Buffer, usize),
    catalog: &mut Catalog<'_>,
) -> Parsed<'a> {
    let (negated, file) = negation(value);
    let set = match read(unquoted(file), buffer, len, catalog) {
        Ok(set) => set,
        Err(cause) => return fail(value, cause),
    };
    let lookup = Lookup {
        set,
        command: if negated {
            SetCommand::IsNotSet
        } else {
            SetCommand::IsSet
        },
        subdomains: false,
        context_key: None,
    };
    builder.push_apart(name, buffer, vec![Step::Lookup(lookup.into())])
}

/// A line starts with a hash, as in the output of `sha256sum`.
fn read(
    file: &str,
    buffer: Buffer,
    len: usize,
    catalog: &mut Catalog<'_>,
) -> Result<Arc<Dataset>, String> {
    let path = (catalog.folders().existing(file)).map_err(|error| error.to_string())?;
    let name = format!("{}:{}", buffer.name(), path.display());
    let open = || {
        let source = read_text(&path).map_err(|error| error.to_string())?;
        let set = Dataset::open(Declaration {
            name: name.clone(),
            kind: Type::String,
            load: None,
            save: None,
            format: Format::Csv,
            memcap: Declaration::DEFAULT_MEMCAP,
        });
        let set = set.map_err(|error| error.to_string())?;
        for line in entries(&source) {
            let mut words = line.text.split([' ', '\t', ',', ':', ';', '"']);
            let word = words.find(|it| !it.is_empty()).unwrap_or_default();
            let at = |cause: &str| format!("{}:{}: {cause}", Printable(file), line.number);
            let hash = hex_bytes(word).ok().filter(|hash| hash.len() == len);
            let hash = hash.ok_or_else(|| at(&format!("expected {} hex digits", 2 * len)))?;
            set.insert(&hash, 0)
                .map_err(|_| at("the list is too long"))?;
        }
        Ok(Arc::new(set))
    };
    catalog.get_or_read(&name, open)
}
