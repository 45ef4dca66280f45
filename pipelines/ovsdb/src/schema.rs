//! What a client wants of a database, and how much of that the server's schema has.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::Error;

/// A table to follow. Whatever the server lacks of it is left out.
#[derive(Clone, Debug)]
pub struct Table {
    /// As the schema has it.
    pub name: &'static str,
    /// Those to follow. Others can be written all the same.
    pub columns: Vec<&'static str>,
}

/// The wanted tables that the server has.
#[derive(Debug, Default)]
pub(crate) struct Schema(BTreeMap<&'static str, Columns>);

#[derive(Debug)]
pub(crate) struct Columns {
    /// Each with whether it can hold several values, and so is updated by differences.
    pub followed: BTreeMap<&'static str, bool>,
    all: BTreeSet<String>,
}

impl Schema {
    pub fn parse(json: &Value, wanted: &[Table]) -> Result<Self, Error> {
        let tables =
            (json["tables"].as_object()).ok_or_else(|| Error::unexpected("a schema", json))?;
        let known = wanted.iter().filter_map(|table| {
            let columns = tables.get(table.name)?["columns"].as_object()?;
            let followed = table.columns.iter().filter_map(|&name| {
                let max = &columns.get(name)?["type"]["max"];
                Some((name, !max.is_null() && max != 1))
            });
            let (followed, all) = (followed.collect(), columns.keys().cloned().collect());
            Some((table.name, Columns { followed, all }))
        });
        Ok(Self(known.collect()))
    }

    pub fn table(&self, name: &str) -> Option<(&'static str, &Columns)> {
        (self.0.get_key_value(name)).map(|(&name, columns)| (name, columns))
    }

    pub fn has(&self, table: &str, column: &str) -> bool {
        (self.0.get(table)).is_some_and(|columns| columns.all.contains(column))
    }

    pub fn monitor_requests(&self) -> Value {
        let request = |it: &Columns| json!([{ "columns": Vec::from_iter(it.followed.keys()) }]);
        (self.0.iter().map(|(&name, it)| (name, request(it)))).collect()
    }
}
