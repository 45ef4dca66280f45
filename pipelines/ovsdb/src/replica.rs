//! A copy of the rows that a client follows.
//!
//! It is kept by the `update2` notifications of `ovsdb-server(7)`, which carry only the members that
//! a set has gained or lost. So an update costs what it changes, however large the set.

use std::collections::BTreeMap;

use serde_json::{Map, Value};
use uuid::Uuid;

use crate::schema::{Columns, Schema};
use crate::{Datum, Error, Row};

/// The rows, by table and UUID.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Replica(BTreeMap<&'static str, BTreeMap<Uuid, Row>>);

/// A row that has come, gone or changed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    /// Where the row is, or was.
    pub table: &'static str,
    /// Its `_uuid`.
    pub row: Uuid,
    /// The columns that differ. Of one that can hold several values, the members that have come or gone.
    pub difference: Row,
}

impl Replica {
    /// `None` if it is not there.
    pub fn row(&self, table: &str, uuid: Uuid) -> Option<&Row> {
        self.0.get(table)?.get(&uuid)
    }

    /// All rows of a table.
    pub fn rows(&self, table: &str) -> impl Iterator<Item = (Uuid, &Row)> + use<'_> {
        (self.0.get(table).into_iter().flatten()).map(|(&uuid, row)| (uuid, row))
    }

    /// Replaces a row, or with `None` deletes it. The changes are the old row and the new.
    pub fn put(&mut self, table: &'static str, uuid: Uuid, row: Option<Row>) -> Vec<Change> {
        let rows = self.0.entry(table).or_default();
        let old = rows.remove(&uuid);
        rows.extend(row.clone().map(|row| (uuid, row)));
        let change = |difference| Change {
            table,
            row: uuid,
            difference,
        };
        old.into_iter().chain(row).map(change).collect()
    }

    /// Becomes the whole database that `json` holds. If that cannot be read, nothing has changed.
    pub(crate) fn reset(&mut self, json: &Value, schema: &Schema) -> Result<Vec<Change>, Error> {
        let mut new = Self::default();
        let mut changes = new.update(json, schema)?;
        for (table, rows) in std::mem::replace(self, new).0 {
            changes.extend(rows.into_iter().map(|(row, difference)| Change {
                table,
                row,
                difference,
            }));
        }
        Ok(changes)
    }

    /// Applies one transaction. If that cannot be read, nothing has changed.
    pub(crate) fn update(&mut self, json: &Value, schema: &Schema) -> Result<Vec<Change>, Error> {
        let mut edits = Vec::new();
        for (name, rows) in members(json, "an update")? {
            let Some((table, columns)) = schema.table(name) else {
                continue;
            };
            for (uuid, edit) in members(rows, "a table's update")? {
                let uuid = (uuid.parse())
                    .map_err(|_| Error::unexpected("a UUID", &uuid.as_str().into()))?;
                edits.push((table, columns, uuid, Edit::parse(edit, columns)?));
            }
        }
        let mut changes = Vec::new();
        for (table, columns, uuid, edit) in edits {
            match edit {
                Edit::Put(row) => changes.extend(self.put(table, uuid, row)),
                Edit::Modify(difference) => {
                    let row = self.0.entry(table).or_default().entry(uuid).or_default();
                    modify(row, &difference, columns);
                    changes.push(Change {
                        table,
                        row: uuid,
                        difference,
                    });
                }
            }
        }
        Ok(changes)
    }
}

fn modify(row: &mut Row, difference: &Row, columns: &Columns) {
    for (&name, datum) in &difference.0 {
        match row.0.get_mut(name) {
            Some(old) if columns.followed.get(name) == Some(&true) => old.toggle(datum),
            _ => drop(row.0.insert(name, datum.clone())),
        }
    }
}

enum Edit {
    Put(Option<Row>),
    Modify(Row),
}

impl Edit {
    fn parse(json: &Value, columns: &Columns) -> Result<Self, Error> {
        let row = |json| {
            let followed = members(json, "a row")?.iter().filter_map(|(name, datum)| {
                let (&name, _) = columns.followed.get_key_value(name.as_str())?;
                Some(Datum::parse(datum).map(|datum| (name, datum)))
            });
            followed.collect::<Result<_, _>>().map(Row)
        };
        let first = members(json, "a row's update")?.iter().next();
        match first.map(|(kind, columns)| (kind.as_str(), columns)) {
            Some(("initial" | "insert", columns)) => Ok(Self::Put(Some(row(columns)?))),
            Some(("delete", _)) => Ok(Self::Put(None)),
            Some(("modify", columns)) => Ok(Self::Modify(row(columns)?)),
            _ => Err(Error::unexpected("a row's update", json)),
        }
    }
}

fn members<'a>(json: &'a Value, what: &'static str) -> Result<&'a Map<String, Value>, Error> {
    (json.as_object()).ok_or_else(|| Error::unexpected(what, json))
}
