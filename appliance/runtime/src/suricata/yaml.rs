//! Reads YAML as Suricata does: with `include`, `!include` and keys such as `stream.midstream`.
//!
//! A key that comes again replaces all that it had, and a dotted key only what it names.

use std::collections::HashMap;
use std::path::Path;
use std::rc::Rc;

use saphyr_parser::{Event, Parser, ScalarStyle, StrInput};
use weir_text::Source;

use super::node::{Node, Place, Read, Value};

/// Sections, includes and the parts of a dotted key all count.
const MAX_DEPTH: usize = 64;
/// Aliases and includes can multiply a short file. Debian's has about 1,300.
const MAX_NODES: usize = 50_000;

/// The settings of `source`, whose includes are relative to `folder`.
pub(super) fn read(source: Source, folder: &Path) -> Read<Node> {
    let root = document(source, None, folder, 0, &mut 0)?;
    match root.value {
        Value::Map(_) => Ok(root),
        _ => Err(root.error("expected settings such as `vars:`; is this a suricata.yaml?")),
    }
}

/// What a file holds. If it is included in a `section`, that with the file's settings.
fn document(
    source: Source,
    section: Option<Node>,
    folder: &Path,
    depth: usize,
    nodes: &mut usize,
) -> Read<Node> {
    let source = Rc::new(source);
    let mut reader = Reader {
        events: Parser::new_from_str(source.text()),
        source: &source,
        anchors: HashMap::new(),
        folder,
        nodes,
    };
    let mut root = section.unwrap_or_else(|| Node::new(reader.place(1), Value::Null));
    loop {
        match (reader.next()?, &root.value) {
            ((Event::StreamEnd, _), _) => return Ok(root),
            ((Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd, _), _) => {}
            (first, Value::Null) => root = reader.node(first, depth)?,
            ((Event::MappingStart(..), _), Value::Map(_)) => root = reader.map(root, depth + 1)?,
            (first, _) => {
                let other = reader.node(first, depth)?;
                if !matches!(other.value, Value::Null) {
                    return Err(other.error("expected settings, as `name: value`"));
                }
            }
        }
    }
}

struct Reader<'a> {
    events: Parser<'a, StrInput<'a>>,
    source: &'a Rc<Source>,
    /// Each with the number of nodes in it.
    anchors: HashMap<usize, (Node, usize)>,
    folder: &'a Path,
    nodes: &'a mut usize,
}

impl<'a> Reader<'a> {
    fn place(&self, line: usize) -> Place {
        let source = self.source.clone();
        Place { source, line }
    }

    fn next(&mut self) -> Read<(Event<'a>, Place)> {
        match self.events.next_event() {
            Some(Ok((event, span))) => Ok((event, self.place(span.start.line()))),
            Some(Err(error)) => Err(self.place(error.marker().line()).error(error.info())),
            None => Ok((Event::StreamEnd, self.place(1))),
        }
    }

    fn node(&mut self, (event, place): (Event<'a>, Place), depth: usize) -> Read<Node> {
        let before = *self.nodes;
        *self.nodes += 1;
        if depth > MAX_DEPTH {
            return Err(place.error("this nests too deeply; does a file include itself?"));
        } else if *self.nodes > MAX_NODES {
            return Err(place.error(format!("there are more than {MAX_NODES} settings")));
        }
        let (value, anchor) = match event {
            Event::Scalar(name, _, _, Some(tag)) if tag.suffix == "include" => {
                return self.include(&name, &place, None, depth);
            }
            Event::Scalar(text, ScalarStyle::Plain, anchor, _)
                if matches!(&*text, "" | "~" | "null" | "Null" | "NULL") =>
            {
                (Value::Null, anchor)
            }
            Event::Scalar(text, _, anchor, _) => (Value::Scalar(text.into_owned()), anchor),
            Event::SequenceStart(anchor, _) => (self.list(depth + 1)?, anchor),
            Event::MappingStart(anchor, _) => {
                let empty = Node::new(place.clone(), Value::Map(Vec::new()));
                (self.map(empty, depth + 1)?.value, anchor)
            }
            Event::Alias(anchor) => {
                let (node, count) = (self.anchors.get(&anchor))
                    .ok_or_else(|| place.error("this alias is inside what it stands for"))?;
                *self.nodes += count;
                (node.value.clone(), 0)
            }
            _ => return Err(place.error("a value is missing")),
        };
        let node = Node::new(place, value);
        if anchor != 0 {
            (self.anchors).insert(anchor, (node.clone(), *self.nodes - before));
        }
        Ok(node)
    }

    fn list(&mut self, depth: usize) -> Read<Value> {
        let mut items = Vec::new();
        loop {
            match self.next()? {
                (Event::SequenceEnd, _) => return Ok(Value::List(items)),
                first => items.push(self.node(first, depth)?),
            }
        }
    }

    fn map(&mut self, mut map: Node, depth: usize) -> Read<Node> {
        loop {
            let (key, place) = match self.next()? {
                (Event::MappingEnd, _) => return Ok(map),
                (Event::Scalar(key, ..), place) => (key, place),
                (_, place) => return Err(place.error("expected the name of a setting")),
            };
            let first = self.next()?;
            let node = self.node(first, depth + key.matches('.').count())?;
            if key != "include" {
                set(&mut map, &key, Node::new(place, node.value))?;
                continue;
            }
            for name in node.items() {
                map = self.include(name.text()?, &name.place, Some(map), depth)?;
            }
        }
    }

    fn include(
        &mut self,
        name: &str,
        place: &Place,
        section: Option<Node>,
        depth: usize,
    ) -> Read<Node> {
        let source = Source::read(&self.folder.join(name));
        let source = source.map_err(|error| place.error(error.to_string()))?;
        document(source, section, self.folder, depth + 1, self.nodes)
    }
}

/// Gives the setting at `path` a value. A number in the path is an index into a list.
fn set(mut section: &mut Node, path: &str, node: Node) -> Read {
    for key in path.split('.') {
        if matches!(section.value, Value::Null | Value::Scalar(_)) {
            section.value = Value::Map(Vec::new());
        }
        section = match &mut section.value {
            Value::List(items) => (key.parse().ok().and_then(|at: usize| items.get_mut(at)))
                .ok_or_else(|| node.error(format!("that list has no item `{key}`")))?,
            Value::Map(entries) => {
                let at = entries.iter().position(|entry| entry.0 == key);
                let at = at.unwrap_or_else(|| {
                    entries.push((key.to_owned(), Node::new(node.place.clone(), Value::Null)));
                    entries.len() - 1
                });
                &mut entries[at].1
            }
            Value::Null | Value::Scalar(_) => return Ok(()),
        };
    }
    *section = node;
    Ok(())
}
