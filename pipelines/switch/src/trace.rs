//! Shows what the switch does, to people: a packet's way through the tables, and megaflows.

use std::fmt::{self, Display, Formatter};
use std::time::Duration;

use weir_text::{Diagnostic, Line};

use crate::bits::{Context, Key};
use crate::decision::{Outcome, Route};
use crate::extract::ether;
use crate::program::Op;
use crate::recirculation::RecirculationId;
use crate::syntax::{self, List, OpAsAction, PortNames};
use crate::upcall::{Plan, Step, context_of};
use crate::{Action, Field, OfPort, Pattern, Ports, Tables};

/// A copy of a megaflow. It shows ports by their OpenFlow numbers, which are the ones people know.
#[derive(Clone, Debug)]
pub struct Megaflow {
    pub(crate) key: Context,
    pub(crate) mask: Context,
    pub(crate) outcome: Outcome,
    pub(crate) program: Vec<Op>,
    pub(crate) ports: Ports,
    /// The frames that it has matched.
    pub packets: u64,
    /// Their bytes.
    pub bytes: u64,
    /// About how long ago the last one came.
    pub idle: Duration,
}

impl Megaflow {
    /// The frames that it matches.
    pub fn pattern(&self) -> Pattern {
        match self.recirculation_id() {
            Some(_) => Pattern::new(&self.key, &(self.mask & !RecirculationId::MASK.resized())),
            None => Pattern::new(&context_of(self.key, &self.ports), &self.mask),
        }
    }

    /// The same in words, with the id that they have for a port if they have been recirculated.
    pub fn described_pattern(&self) -> String {
        self.pattern_with(PortNames::default())
    }

    fn pattern_with(&self, names: PortNames) -> String {
        let pattern = names.pattern(&self.pattern());
        match self.recirculation_id() {
            Some(id) => format!("recirc_id={id:#x},{pattern}"),
            None => pattern,
        }
    }

    fn recirculation_id(&self) -> Option<u32> {
        let key: Key = self.key.resized();
        RecirculationId::of(&key).map(|id| id.0)
    }

    /// What it does with them, in words close to those of a flow file.
    pub fn actions(&self) -> String {
        self.actions_with(PortNames::default())
    }

    fn actions_with(&self, names: PortNames) -> String {
        let shown = |op| OpAsAction(op, &self.ports, names);
        match self.outcome.route() {
            Route::Output(port) => OpAsAction(&Op::Output(port), &self.ports, names).to_string(),
            Route::Drop(reason) => format!("drop({})", reason.name()),
            Route::Program(_) => {
                let program = Vec::from_iter(self.program.iter().map(shown));
                (List(&program).to_string().replace("(,", "(")).replace(",)", ")")
            }
        }
    }

    /// Whether they are inspected.
    pub fn inspect(&self) -> bool {
        self.outcome.inspect()
    }
}

/// A packet's way through the tables, as the slow path takes it. It prints as a report.
#[derive(Debug)]
pub struct Trace<'t> {
    packet: Pattern,
    steps: Vec<(usize, Step<'t>)>,
    shows_names: bool,
    /// What the caches would keep.
    pub megaflow: Megaflow,
}

impl Tables {
    /// Traces the packet that a match describes. Fields that it leaves out are zero, but for the
    /// first port as its input port, and a TTL of 64. Nothing is counted or learnt.
    pub fn trace(&self, packet: &Line) -> Result<Trace<'_>, Diagnostic> {
        let mut packet = syntax::parse_selector(packet, self.ports())?.pattern;
        let first_port = self
            .ports()
            .iter()
            .next()
            .map_or(1, |(_, number, _)| number.0);
        let defaults = [
            (Field::InPort, first_port),
            (Field::EthType, ether::NO_TYPE),
            (Field::IpTtl, 64),
        ];
        for (field, value) in defaults {
            if packet.has(field) && packet.get(field).1 == 0 {
                packet.set(field, value.into(), u128::MAX);
            }
        }
        let (mut plan, mut steps) = (Plan::new(), Vec::new());
        let mut key = packet.value();
        let in_port = (self.ports()).ingress_id(OfPort(Field::InPort.get(&key) as u16));
        plan.receive(self, &packet.value(), in_port, Some(&mut steps));
        Field::InPort.put(&mut key, in_port.0.into(), u128::MAX);
        let megaflow = Megaflow {
            key,
            ports: self.ports().clone(),
            mask: Context::of(&plan.mask, &plan.extension_mask),
            outcome: plan.outcome,
            program: plan.program,
            packets: 0,
            bytes: 0,
            idle: Duration::ZERO,
        };
        Ok(Trace {
            packet,
            steps,
            shows_names: false,
            megaflow,
        })
    }
}

impl Trace<'_> {
    /// Shows ports by their names, for a switch whose [numbers mean nothing](Ports::mentioned_in).
    #[must_use]
    pub fn with_port_names(self) -> Self {
        Self {
            shows_names: true,
            ..self
        }
    }
}

impl Display for Trace<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        /// Deeper levels are not indented further.
        const DEEPEST: usize = 16;

        let megaflow = &self.megaflow;
        let names = PortNames(self.shows_names.then_some(&megaflow.ports));
        writeln!(f, "Packet: {}\n", names.pattern(&self.packet))?;
        // The first step is the one that enters table 0.
        for &(depth, step) in self.steps.iter().skip(1) {
            let indent = " ".repeat(4 * depth.clamp(1, DEEPEST) - 4);
            match step {
                Step::Lookup(table, None) => writeln!(f, "{indent}table {table}: no match")?,
                Step::Lookup(table, Some(flow)) => {
                    let comma = if flow.pattern == Pattern::ANY {
                        ""
                    } else {
                        ","
                    };
                    let (priority, pattern) = (flow.priority, names.pattern(&flow.pattern));
                    write!(
                        f,
                        "{indent}table {table}: priority={priority}{comma}{pattern}"
                    )?;
                    if flow.cookie != 0 {
                        write!(f, " cookie={:#x}", flow.cookie)?;
                    }
                    writeln!(f)?;
                    if flow.actions.is_empty() {
                        writeln!(f, "{indent}  drop")?;
                    }
                }
                Step::Bucket(place) => writeln!(f, "{indent}bucket {place}")?,
                Step::ActionSet => writeln!(f, "action set")?,
                Step::Action(Action::MaxLen(_)) => {}
                Step::Action(action) => writeln!(f, "{indent}  {}", names.action(action))?,
                Step::Recirculation(id) => writeln!(f, "{indent}    >> recirc({:#x})", id.0)?,
                Step::Obstacle(reason) => writeln!(f, "{indent}    >> {}", reason.name())?,
            }
        }
        writeln!(f, "\nMegaflow: {}", megaflow.pattern_with(names))?;
        writeln!(f, "Actions: {}", megaflow.actions_with(names))?;
        write!(
            f,
            "Inspected: {}",
            if megaflow.inspect() { "yes" } else { "no" }
        )
    }
}
