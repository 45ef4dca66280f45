//! Shows what the switch does, to people: a packet's way through the tables, and megaflows.
//!
//! A trace runs the real upcall and the real executor, on a frame that it builds. It leaves out the steps
//! that would leave a mark, and has a dry tracker, so nothing is counted, learnt or committed.

mod datapath_flow;
mod dry_run;
mod frame;
mod listing;
mod megaflow;
mod ofproto;
mod packet;
mod passes;
mod tunnels;

use std::borrow::Cow;
use std::fmt::{self, Display, Formatter};
use std::sync::Arc;

use weir_measure::Timestamp;
use weir_text::{Diagnostic, Line};

pub use self::megaflow::Megaflow;
pub use self::ofproto::OfprotoTrace;
use self::packet::Packet;
use self::passes::{MAX_PASSES, Pass, Passes, Style};
use crate::syntax::{self, PortNames};
use crate::{Bridges, Tables};

/// A packet's way through the tables, on each of its passes. It prints as a report.
#[derive(Debug)]
pub struct Trace<'t> {
    bridges: Cow<'t, Bridges>,
    /// The bridge that the packet starts in.
    tables: &'t Tables,
    packet: Packet,
    now: Timestamp,
    shows_names: bool,
    passes: Passes,
    /// What the caches would keep of the first pass.
    pub megaflow: Megaflow,
}

impl Tables {
    /// Traces the packet that a match describes. Fields that it leaves out are zero, but for the
    /// first port as its input port, and a TTL of 64. A packet that meets `ct` gets the ports and
    /// flags of one that opens a connection. Any `ct_*` fields are what the tracker is to find.
    pub fn trace(&self, packet: &Line) -> Result<Trace<'_>, Diagnostic> {
        self.trace_at(packet, Timestamp::default())
    }

    /// The same in tables that are in use, whose connections and learnt addresses have ages.
    pub fn trace_at(&self, packet: &Line, now: Timestamp) -> Result<Trace<'_>, Diagnostic> {
        let alone = Bridges::from(Arc::new(self.clone()));
        Trace::of(Cow::Owned(alone), self, packet, now)
    }
}

impl Bridges {
    /// Traces a packet that starts in one of them, as [`Tables::trace_at`] does, and on through the others.
    pub fn trace_at<'t>(
        &'t self,
        bridge: &'t Tables,
        packet: &Line,
        now: Timestamp,
    ) -> Result<Trace<'t>, Diagnostic> {
        Trace::of(Cow::Borrowed(self), bridge, packet, now)
    }
}

impl<'t> Trace<'t> {
    fn of(
        bridges: Cow<'t, Bridges>,
        tables: &'t Tables,
        packet: &Line,
        now: Timestamp,
    ) -> Result<Self, Diagnostic> {
        let described = syntax::parse_selector(packet, tables.ports())?.pattern;
        let trace = Self::new(
            bridges,
            tables,
            Packet::new(&described, tables.ports()),
            now,
            false,
        );
        Ok(match trace.passes.meet_tracker() {
            true => Self::new(
                trace.bridges,
                tables,
                trace.packet.opening_a_connection(),
                now,
                false,
            ),
            false => trace,
        })
    }

    fn new(
        bridges: Cow<'t, Bridges>,
        tables: &'t Tables,
        packet: Packet,
        now: Timestamp,
        shows_names: bool,
    ) -> Self {
        let names = PortNames(shows_names.then(|| tables.ports()));
        let passes = Passes::of(&packet, &bridges, tables, (Style::Weir, names), now);
        Self {
            bridges,
            tables,
            packet,
            now,
            shows_names,
            megaflow: passes.made[0].megaflow.clone(),
            passes,
        }
    }

    /// Shows ports by their names, for a switch whose [numbers mean nothing](crate::Ports::mentioned_in).
    #[must_use]
    pub fn with_port_names(self) -> Self {
        Self::new(self.bridges, self.tables, self.packet, self.now, true)
    }

    fn names(&self) -> PortNames<'t> {
        PortNames(self.shows_names.then(|| self.tables.ports()))
    }

    fn write_pass(&self, f: &mut Formatter<'_>, pass: &Pass) -> fmt::Result {
        let (megaflow, names) = (&pass.megaflow, self.names());
        write!(f, "{}", pass.listing)?;
        writeln!(f, "\nMegaflow: {}", megaflow.pattern_with(names))?;
        writeln!(f, "Actions: {}", megaflow.actions_with(names))?;
        write!(f, "Inspected: {}", pass.inspection)
    }
}

impl Display for Trace<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "Packet: {}", self.names().pattern(&self.packet.fields))?;
        let Passes { made, left_out } = &self.passes;
        // The actions alone tell the whole of such a packet's fate.
        if let [only] = &made[..]
            && only.is_plain()
        {
            f.write_str("\n\n")?;
            return self.write_pass(f, only);
        }
        for (pass, number) in made.iter().zip(1..) {
            match &pass.packet {
                Some(packet) => writeln!(f, "\n\nPass {number}: {packet}")?,
                None => writeln!(f, "\n\nPass {number}:")?,
            }
            self.write_pass(f, pass)?;
            (pass.results.iter()).try_for_each(|result| write!(f, "\n{result}"))?;
        }
        match left_out {
            0 => Ok(()),
            _ => write!(
                f,
                "\n\nThe trace ends after {MAX_PASSES} passes, with {left_out} copies still to follow."
            ),
        }
    }
}
