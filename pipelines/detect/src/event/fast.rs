//! Writes an alert as a line of Suricata's `fast.log`, or of its alerts to syslog.

use std::io::{self, Write};

use weir_packet::header::ip_proto;
use weir_text::Printable;

use super::record::{Body, Event};
use super::spelling::{clock_time, in_full};

impl Event {
    /// Adds its line of `fast.log` to `lines`, if it is an alert.
    pub fn append_fast(&self, lines: &mut Vec<u8>) -> io::Result<()> {
        let time = clock_time(self.time());
        let (year, month, day, clock) = (&time[..4], &time[5..7], &time[8..10], &time[11..]);
        self.append_alert(lines, &format!("{month}/{day}/{year}-{clock}  "), "[**] ")
    }

    /// The same without the time and the separators.
    pub fn append_brief(&self, lines: &mut Vec<u8>) -> io::Result<()> {
        self.append_alert(lines, "", "")
    }

    fn append_alert(&self, lines: &mut Vec<u8>, time: &str, separator: &str) -> io::Result<()> {
        let Some((rule, subject)) = self.signature().zip(self.subject.as_ref()) else {
            return Ok(());
        };
        let is_blocked = match &self.body {
            Body::Listed(listed) => listed.blocked,
            body => matches!(body, Body::Alert { blocked: true, .. }),
        };
        let action = if is_blocked { "[Drop] " } else { "" };
        let (gid, sid, rev, message) = (rule.gid, rule.sid, rule.rev, Printable(&rule.message));
        write!(
            lines,
            "{time}{action}{separator}[{gid}:{sid}:{rev}] {message} "
        )?;
        let class = Printable(
            Some(&*rule.category)
                .filter(|it| !it.is_empty())
                .unwrap_or("(null)"),
        );
        write!(
            lines,
            "{separator}[Classification: {class}] [Priority: {}] ",
            rule.severity
        )?;
        let tuple = &subject.tuple;
        let (from, to) = (subject.icmp).map_or((tuple.src_port, tuple.dst_port), |(kind, code)| {
            (kind.into(), code.into())
        });
        let (protocol, src, dst) = (
            ip_proto::name(tuple.protocol),
            in_full(tuple.src),
            in_full(tuple.dst),
        );
        writeln!(lines, "{{{protocol}}} {src}:{from} -> {dst}:{to}")
    }
}
