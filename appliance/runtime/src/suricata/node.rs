//! A setting of the file, which remembers where it stands and whether anybody has read it.
//!
//! So an error can name its line, and what weir ignores needs no list: it is what was never read.

use std::cell::Cell;
use std::rc::Rc;

use weir_text::{Diagnostic, Line, Source};

pub(super) type Read<T = ()> = Result<T, Box<Diagnostic>>;

#[derive(Clone, Debug)]
pub(super) struct Place {
    pub source: Rc<Source>,
    pub line: usize,
}

impl Place {
    pub fn error(&self, cause: impl Into<String>) -> Box<Diagnostic> {
        let line = (self.source.lines().take(self.line).last()).unwrap_or(Line {
            file: self.source.name(),
            number: 1,
            text: "",
        });
        Box::new(line.error(0..line.text.len(), cause))
    }
}

#[derive(Clone, Debug)]
pub(super) enum Value {
    Null,
    Scalar(String),
    List(Vec<Node>),
    Map(Vec<(String, Node)>),
}

#[derive(Clone, Debug)]
pub(super) struct Node {
    pub place: Place,
    pub value: Value,
    is_read: Cell<bool>,
}

impl Node {
    pub fn new(place: Place, value: Value) -> Self {
        Self {
            place,
            value,
            is_read: Cell::new(false),
        }
    }

    pub fn error(&self, cause: impl Into<String>) -> Box<Diagnostic> {
        self.place.error(cause)
    }

    /// The setting at a path such as `stream.reassembly.depth`, if it has a value.
    pub fn get(&self, path: &str) -> Option<&Self> {
        let found = path.split('.').try_fold(self, |node, key| {
            Some(node.entries().find(|entry| entry.0 == key)?.1)
        });
        found.filter(|node| !matches!(node.value, Value::Null))
    }

    /// The keys and values of a mapping.
    pub fn entries(&self) -> impl Iterator<Item = (&str, &Self)> {
        let entries = match &self.value {
            Value::Map(entries) => &entries[..],
            _ => &[],
        };
        entries.iter().map(|(key, node)| (key.as_str(), node))
    }

    /// The items of a list. Anything else is a list of one.
    pub fn items(&self) -> impl Iterator<Item = &Self> {
        match &self.value {
            Value::Null => [].iter(),
            Value::List(items) => items.iter(),
            _ => std::slice::from_ref(self).iter(),
        }
    }

    /// The items of a list such as `outputs`, each a name alone or a name with its options.
    pub fn named_items(&self) -> impl Iterator<Item = (&str, &Self)> {
        self.items().flat_map(|item| {
            let bare = match &item.value {
                Value::Scalar(name) => Some((name.as_str(), item)),
                _ => None,
            };
            bare.into_iter().chain(item.entries())
        })
    }

    /// Says that weir does as this setting asks.
    pub fn accept(&self) {
        self.is_read.set(true);
    }

    /// The same for the setting at `path`, if it has the one `value` that weir goes by.
    pub fn accept_if(&self, path: &str, value: &str) {
        if let Some(node) = self.get(path)
            && let Value::Scalar(text) = &node.value
            && truth(text).map_or(text == value, |flag| truth(value) == Some(flag))
        {
            node.accept();
        }
    }

    pub fn text(&self) -> Read<&str> {
        self.untrimmed().map(str::trim)
    }

    pub fn untrimmed(&self) -> Read<&str> {
        self.accept();
        match &self.value {
            Value::Scalar(text) => Ok(text),
            Value::Null => Err(self.error("a value is missing")),
            _ => Err(self.error("expected one value, and not a list or a section")),
        }
    }

    /// The meaning of its text among `choices`, in any case.
    pub fn one_of<T: Copy>(&self, choices: &[(&str, T)]) -> Read<T> {
        let text = self.text()?;
        let found = choices.iter().find(|it| it.0.eq_ignore_ascii_case(text));
        found.map(|choice| choice.1).ok_or_else(|| {
            let names = Vec::from_iter(choices.iter().map(|choice| choice.0));
            self.error(format!("`{text}` is none of: {}", names.join(", ")))
        })
    }

    pub fn flag(&self) -> Read<bool> {
        let text = self.text()?;
        truth(text).ok_or_else(|| self.error(format!("`{text}` is neither yes nor no")))
    }

    /// The flag at `path`, or `default`.
    pub fn flag_or(&self, path: &str, default: bool) -> Read<bool> {
        self.get(path).map_or(Ok(default), Self::flag)
    }

    /// The flag at `path`, unless there is none or it is `auto`.
    pub fn flag_or_auto(&self, path: &str) -> Read<Option<bool>> {
        match self.get(path) {
            Some(node) if node.text()? != "auto" => node.flag().map(Some),
            _ => Ok(None),
        }
    }

    /// The text at `path`, or `default`.
    pub fn text_or<'a>(&'a self, path: &str, default: &'a str) -> Read<&'a str> {
        self.get(path).map_or(Ok(default), Self::text)
    }

    pub fn number<T: TryFrom<u64>>(&self) -> Read<T> {
        let text = self.text()?;
        let number = text.parse::<u64>().ok().and_then(|it| it.try_into().ok());
        number.ok_or_else(|| self.error(format!("`{text}` is not a number that fits here")))
    }

    /// A number of bytes, such as `100kb` or `1.5 GiB`. Each unit is 1,024 of the one before.
    pub fn size(&self) -> Read<u64> {
        let text = self.text()?;
        let digits = text.trim_end_matches(|c: char| c.is_ascii_alphabetic());
        let unit = match text[digits.len()..].to_ascii_lowercase().as_str() {
            "" | "b" => Some(1),
            "kb" | "kib" => Some(1 << 10),
            "mb" | "mib" => Some(1 << 20),
            "gb" | "gib" => Some(1 << 30),
            _ => None,
        };
        match (digits.trim().parse::<f64>(), unit) {
            (Ok(number @ 0.0..), Some(unit)) => Ok((number * f64::from(unit)) as u64),
            _ => Err(self.error(format!("`{text}` is not a size, such as 64 MiB"))),
        }
    }

    fn children(&self) -> Vec<(&str, &Self)> {
        match &self.value {
            Value::List(_) => self.named_items().collect(),
            _ => self.entries().collect(),
        }
    }

    fn is_any_read(&self) -> bool {
        self.is_read.get() || self.children().iter().any(|child| child.1.is_any_read())
    }

    fn is_off(&self) -> bool {
        let enabled = self.get("enabled").map(|node| &node.value);
        matches!(enabled, Some(Value::Scalar(text)) if truth(text) == Some(false))
    }

    /// The children that ask for something. In a list, a name alone does.
    fn requests(&self) -> Vec<(&str, &Self)> {
        let is_list = matches!(self.value, Value::List(_));
        let is_empty =
            |it: &Self| !matches!(it.value, Value::Scalar(_)) && it.requests().is_empty();
        let mut children = self.children();
        children.retain(|(_, child)| !child.is_off() && (is_list || !is_empty(child)));
        children
    }

    /// Adds the paths of the largest sections of which nothing was read.
    pub fn list_ignored(&self, prefix: &str, paths: &mut Vec<String>) {
        for (key, child) in self.requests() {
            let path = format!("{prefix}{key}");
            if child.is_any_read() {
                child.list_ignored(&format!("{path}."), paths);
            } else if !paths.contains(&path) {
                paths.push(path);
            }
        }
    }
}

fn truth(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "yes" | "true" | "on" | "1" => Some(true),
        "no" | "false" | "off" | "0" => Some(false),
        _ => None,
    }
}
