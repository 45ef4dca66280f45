//! Writes JSON objects straight into a line.

use std::io::{self, Write};
use std::net::IpAddr;

use serde::Serialize;
use weir_measure::Timestamp;
use weir_protocols::json;

use super::options::EveOptions;
use super::spelling::{clock_time, in_full};

/// A JSON object that is written as it is put together.
pub(super) struct Object<'w> {
    line: &'w mut Vec<u8>,
    is_empty: bool,
}

impl<'w> Object<'w> {
    pub fn write(
        line: &'w mut Vec<u8>,
        fill: impl FnOnce(&mut Object<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        line.push(b'{');
        let mut object = Self {
            line,
            is_empty: true,
        };
        fill(&mut object)?;
        object.line.write_all(b"}")
    }

    #[inline]
    fn name(&mut self, name: &str) -> io::Result<()> {
        if !std::mem::take(&mut self.is_empty) {
            self.line.push(b',');
        }
        write_text(self.line, name)?;
        self.line.write_all(b":")
    }

    pub fn put(&mut self, name: &str, value: impl Serialize) -> io::Result<()> {
        self.name(name)?;
        Ok(serde_json::to_writer(&mut *self.line, &value)?)
    }

    pub fn put_some(&mut self, name: &str, value: Option<impl Serialize>) -> io::Result<()> {
        value.map_or(Ok(()), |value| self.put(name, value))
    }

    /// Adds a list, unless it is empty.
    pub fn put_list(&mut self, name: &str, items: &[impl Serialize]) -> io::Result<()> {
        self.put_some(name, Some(items).filter(|items| !items.is_empty()))
    }

    pub fn put_time(&mut self, name: &str, time: Timestamp) -> io::Result<()> {
        self.name(name)?;
        self.line.push(b'"');
        self.line.extend_from_slice(clock_time(time).as_bytes());
        self.line.write_all(b"+0000\"")
    }

    pub fn nest(
        &mut self,
        name: &str,
        fill: impl FnOnce(&mut Object<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        self.name(name)?;
        Object::write(self.line, fill)
    }

    pub fn put_value(&mut self, name: &str, value: &json::Value) -> io::Result<()> {
        self.name(name)?;
        write_value(self.line, value)
    }

    pub fn put_address(
        &mut self,
        name: &str,
        address: IpAddr,
        options: &EveOptions,
    ) -> io::Result<()> {
        match address.is_ipv4() || options.shortens_ipv6 {
            true => self.put(name, address),
            false => self.put(name, in_full(address)),
        }
    }

    pub fn merge(&mut self, other: &json::Object) -> io::Result<()> {
        (other.fields()).try_for_each(|(name, value)| self.put_value(name, value))
    }

    pub fn merge_without(&mut self, other: &json::Object, left_out: &[&str]) -> io::Result<()> {
        let mut kept = other.fields().filter(|(name, _)| !left_out.contains(name));
        kept.try_for_each(|(name, value)| self.put_value(name, value))
    }

    pub fn endpoints(
        &mut self,
        (src, dst): ((IpAddr, u16), (IpAddr, u16)),
        ports: bool,
        options: &EveOptions,
    ) -> io::Result<()> {
        self.put_address("src_ip", src.0, options)?;
        self.put_some("src_port", ports.then_some(src.1))?;
        self.put_address("dest_ip", dst.0, options)?;
        self.put_some("dest_port", ports.then_some(dst.1))
    }
}

fn write_value(line: &mut Vec<u8>, value: &json::Value) -> io::Result<()> {
    match value {
        json::Value::Text(text) => write_text(line, text),
        json::Value::Object(fields) => Object::write(line, |object| object.merge(fields)),
        json::Value::List(items) => {
            line.push(b'[');
            for (at, item) in items.iter().enumerate() {
                line.extend((at > 0).then_some(b','));
                write_value(line, item)?;
            }
            line.write_all(b"]")
        }
        scalar => Ok(serde_json::to_writer(line, scalar)?),
    }
}

/// Nearly all text needs no escapes, and most is a short name.
#[inline]
fn write_text(line: &mut Vec<u8>, text: &str) -> io::Result<()> {
    if needs_escapes(text.as_bytes()) {
        return Ok(serde_json::to_writer(line, text)?);
    }
    line.reserve(text.len() + 2);
    line.push(b'"');
    line.extend_from_slice(text.as_bytes());
    line.write_all(b"\"")
}

/// It looks at eight bytes at once. The last eight may overlap those before them.
#[inline]
fn needs_escapes(text: &[u8]) -> bool {
    let is_escaped = |byte: &u8| (*byte < b' ') | (*byte == b'"') | (*byte == b'\\');
    let in_word = |word: &[u8; 8]| word.iter().fold(false, |any, byte| any | is_escaped(byte));
    match text.last_chunk() {
        Some(last) => text.as_chunks().0.iter().any(in_word) || in_word(last),
        None => text.iter().any(is_escaped),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_record_is_written_as_serde_writes_it(texts in prop::collection::vec("[\\x00-\\x7fé]{0,40}", 0..4)) {
            let inner = json::Object::default().with(texts.concat(), texts.clone());
            let record = json::Object::default().with("a", vec![inner]).with("b", -1);
            let mut line = Vec::new();
            Object::write(&mut line, |object| object.merge(&record)).unwrap();
            prop_assert_eq!(line, serde_json::to_vec(&record).unwrap());
        }
    }
}
