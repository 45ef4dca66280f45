//! What `weir ctl` can ask of the bridges: their ports, flows, megaflows and learnt addresses.
//!
//! A request may name a bridge. Without one, a list is of every bridge that is in use.

use std::fmt::Write;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use weir_packet::header::Mac;
use weir_switch::{FragmentMode, Megaflow, parse_selector};
use weir_text::Printable;

use super::warnings::warning_lines;
use crate::control::bridges::Bridge;
use crate::control::ports::Added;
use crate::control::totals::Totals;
use crate::control::{Control, switching};
use crate::flows::{argument, legend};
use crate::ports::PortSpec;

/// The bridges that a request is about.
pub struct Scope<'a> {
    pub control: &'a Control,
    /// The one that it names.
    pub bridge: Option<Arc<Bridge>>,
}

impl Scope<'_> {
    /// The counts of the whole switch, with the ports of these bridges.
    pub fn report(&self) -> Totals {
        let mut report = self.control.report();
        if let Some(bridge) = &self.bridge {
            report.ports.retain(|port| port.bridge == bridge.id);
            report.deleted = None;
        }
        report
    }

    pub fn bridges(&self) -> Vec<Arc<Bridge>> {
        (self.bridge.clone()).map_or_else(|| self.control.bridges_in_use(), |it| vec![it])
    }

    /// Among several, each text has its bridge's name above it. A match may name a port, and is then
    /// good in only one of them.
    fn each(&self, text_of: impl Fn(&Bridge) -> Result<String>) -> Result<String> {
        let bridges = self.bridges();
        if let [only] = &bridges[..] {
            return text_of(only);
        }
        let (mut text, mut failure) = (String::new(), None);
        for bridge in bridges {
            match text_of(&bridge) {
                Ok(own) => write!(text, "# bridge {}\n{own}", Printable(&bridge.name))?,
                Err(error) => failure = Some(error),
            }
        }
        failure.filter(|_| text.is_empty()).map_or(Ok(text), Err)
    }

    /// The database would not know of the change, and would undo it.
    fn refuse_unless_of_flags(&self, bridge: &Bridge, verb: &str) -> Result<()> {
        let name = Printable(&bridge.name);
        ensure!(
            bridge.id == self.control.first_bridge().id,
            "the ports of bridge {name} come from the database; use `ovs-vsctl {verb} {name} PORT`"
        );
        Ok(())
    }

    pub fn add_port(&self, port: &str, folder: &Path) -> Result<String> {
        let spec = port.parse::<PortSpec>().map_err(anyhow::Error::msg)?;
        let bridges = self.bridges();
        let bridge =
            (bridges.first()).context("there is no bridge; `ovs-vsctl add-br` adds one")?;
        self.refuse_unless_of_flags(bridge, "add-port")?;
        let Added { port, warnings } = self.control.add_port(bridge, spec.relative_to(folder))?;
        let added = format!("added port {} as number {}\n", port.name, port.number);
        Ok(warning_lines(&warnings) + &added)
    }

    pub fn delete_port(&self, name: &str) -> Result<String> {
        let all = self.control.snapshot();
        let owner = all
            .find(name)
            .and_then(|id| self.control.bridge_with(all.of_port(id).bridge()));
        (self.bridge.iter().chain(&owner))
            .try_for_each(|it| self.refuse_unless_of_flags(it, "del-port"))?;
        (self.control.delete_port(name)).map(|()| format!("deleted port {name}\n"))
    }

    pub fn flows(&self, within: &str) -> Result<String> {
        self.each(|bridge| {
            let (tables, now, mut text) = (
                bridge.settled_tables(),
                self.control.clock.time(),
                String::new(),
            );
            let selector = parse_selector(&argument(within), tables.ports());
            let selector = selector.map_err(|error| anyhow!(error))?;
            if within.is_empty() {
                if tables.fragment_mode() != FragmentMode::Normal {
                    writeln!(text, "set-frags {}", tables.fragment_mode())?;
                }
                for entry in tables.meters() {
                    writeln!(text, "{}", entry.meter)?;
                }
                for group in tables.groups().map(|entry| &entry.group) {
                    writeln!(
                        text,
                        "{}",
                        group.display_with(tables.group_selection(group.id))
                    )?;
                }
            }
            for entry in tables.list(&selector) {
                let (packets, bytes) = (entry.counters.packets(), entry.counters.bytes());
                let (seconds, flow) = (now.since(entry.created).as_secs_f64(), &entry.flow);
                writeln!(
                    text,
                    "duration={seconds:.3}s, n_packets={packets}, n_bytes={bytes}, {flow}"
                )?;
            }
            Ok(text)
        })
    }

    pub fn megaflows(&self) -> Result<String> {
        let is_wanted =
            |it: &&Megaflow| (self.bridge.as_ref()).is_none_or(|own| it.bridge() == Some(own.id));
        let mut text = String::new();
        for (worker, megaflows) in switching::megaflows(&self.control.workers)
            .iter()
            .enumerate()
        {
            for megaflow in megaflows.iter().filter(is_wanted) {
                writeln!(
                    text,
                    "worker={worker}, packets={}, bytes={}, idle={:.1}s, inspect={}, {} actions={}",
                    megaflow.packets,
                    megaflow.bytes,
                    megaflow.idle.as_secs_f64(),
                    if megaflow.inspect() { "yes" } else { "no" },
                    megaflow.described_pattern(),
                    megaflow.actions(),
                )?;
            }
        }
        Ok(text)
    }

    pub fn macs(&self) -> Result<String> {
        self.each(|bridge| {
            let mut text = "port  VLAN  MAC                age\n".to_owned();
            for (port, station) in bridge.stations(self.control.clock.time()) {
                let (vlan, mac, age) = (station.vlan, Mac(station.mac), station.age);
                writeln!(text, "{port:4}  {vlan:4}  {mac}  {age:3}")?;
            }
            Ok(text)
        })
    }

    /// Among several bridges, the packet starts in the one that has the port that it names.
    pub fn trace(&self, packet: &str) -> Result<String> {
        let (all, bridges) = (self.control.snapshot(), self.bridges());
        let mut items = packet.split([',', ' ']);
        let port =
            items.find_map(|item| all.find(item.strip_prefix("in_port=")?.trim_matches('"')));
        let tables = match (&bridges[..], port) {
            ([only], _) => all.get(only.id).context("the bridge has been deleted")?,
            (_, Some(port)) => all.of_port(port),
            _ => bail!(
                "there is not just one bridge; give --bridge NAME, or in_port= with a port's name"
            ),
        };
        let trace = all.trace_at(tables, &argument(packet), self.control.clock.time())?;
        Ok(match all.is_single() {
            true => format!("{trace}\n{}", legend(tables.ports())),
            false => format!("{}\n", trace.with_port_names()),
        })
    }
}
