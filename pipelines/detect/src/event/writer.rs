//! Writes JSON objects straight into a line.

use std::io::{self, Write};
use std::net::IpAddr;

use serde::Serialize;
use weir_measure::Timestamp;
use weir_protocols::json;

use super::record::clock_time;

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

    fn name(&mut self, name: &str) -> io::Result<()> {
        if !std::mem::take(&mut self.is_empty) {
            self.line.push(b',');
        }
        serde_json::to_writer(&mut *self.line, name)?;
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
        self.put(name, clock_time(time) + "+0000")
    }

    pub fn nest(
        &mut self,
        name: &str,
        fill: impl FnOnce(&mut Object<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        self.name(name)?;
        Object::write(self.line, fill)
    }

    pub fn merge(&mut self, other: &json::Object) -> io::Result<()> {
        (other.fields()).try_for_each(|(name, value)| self.put(name, value))
    }

    pub fn endpoints(
        &mut self,
        (src, dst): ((IpAddr, u16), (IpAddr, u16)),
        ports: bool,
    ) -> io::Result<()> {
        self.put("src_ip", src.0)?;
        self.put_some("src_port", ports.then_some(src.1))?;
        self.put("dest_ip", dst.0)?;
        self.put_some("dest_port", ports.then_some(dst.1))
    }
}
