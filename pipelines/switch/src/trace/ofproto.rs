//! A trace as `ovs-appctl ofproto/trace` takes and shows it.
//!
//! Open vSwitch needs another pass only after the tracker. weir has one too for whatever only the frame can
//! tell, such as the way of a tunnel's packet. Those are shown as part of the pass that led to them, so
//! each `Datapath actions:` ends at real ports or at a `recirc` after `ct`.

pub(super) mod listing;
mod report;

use weir_measure::Timestamp;
use weir_text::{Diagnostic, Line};

use self::report::report;
use super::packet::{Packet, describe};
use super::passes::{Passes, Style};
use crate::bits::Context;
use crate::extract::extension::with_key;
use crate::field::ct_state;
use crate::syntax::{self, DatapathPorts, PortNames};
use crate::{Bridges, Field, OfPort, OwnedFrame, Pattern, PortId, Tables};

/// The arguments of `ofproto/trace`.
#[derive(Clone, Debug)]
pub struct OfprotoTrace<'a> {
    /// The bridge that the packet starts in. Without one, `flow` is a datapath flow, whose port tells.
    pub bridge: Option<&'a Tables>,
    /// The packet's fields.
    pub flow: Line<'a>,
    /// Its bytes, in hexadecimal. They take the place of all fields but the pipeline's.
    pub frame: Option<Line<'a>>,
    /// What each `ct` in turn is to find, such as `trk,est`. Any later one finds a new connection.
    pub ct_states: Vec<Line<'a>>,
    /// Whether ports are shown by name.
    pub shows_names: bool,
}

impl OfprotoTrace<'_> {
    /// The report.
    pub fn run(&self, bridges: &Bridges, now: Timestamp) -> Result<String, Diagnostic> {
        let (tables, mut described) = self.described(bridges)?;
        if let Some(frame) = &self.frame {
            described = with_headers_of(syntax::parse_frame(frame)?, &described);
        }
        if described.get(Field::InPort).1 == 0 {
            described.set(Field::InPort, OfPort::ANY.0.into(), u128::MAX);
        }
        if described.get(Field::CtState).0 == 0 {
            described.set(Field::CtState, ct_state::NEW, ct_state::NEW);
        }
        let mut packet = Packet::new(&described, tables.ports());
        packet.ct_states = Result::from_iter(self.ct_states.iter().map(syntax::parse_ct_state))?;
        let names = PortNames(self.shows_names.then(|| tables.ports()));
        let passes =
            |packet: &Packet| Passes::of(packet, bridges, tables, (Style::Ofproto, names), now);
        let mut made = passes(&packet);
        if made.meet_tracker() && self.frame.is_none() {
            made = passes(&packet.opening_a_connection());
        }
        let by_name = self.shows_names;
        Ok(report(&made, DatapathPorts { bridges, by_name }))
    }

    fn described<'t>(&'t self, bridges: &'t Bridges) -> Result<(&'t Tables, Pattern), Diagnostic> {
        if let Some(tables) = self.bridge {
            return Ok((
                tables,
                syntax::parse_selector(&self.flow, tables.ports())?.pattern,
            ));
        }
        let (port, text) = syntax::read_key(&self.flow, bridges)?;
        let (tables, flow) = (
            bridges.of_port(port),
            Line {
                text: &text,
                ..self.flow
            },
        );
        let mut pattern = syntax::parse_selector(&flow, tables.ports())?.pattern;
        pattern.set(
            Field::InPort,
            tables.ports().ingress_number(port).0.into(),
            u128::MAX,
        );
        Ok((tables, pattern))
    }
}

fn with_headers_of(bytes: Vec<u8>, described: &Pattern) -> Pattern {
    let key = with_key(&OwnedFrame::new(PortId(0), bytes), Context::of);
    let mut pattern = describe(&key);
    if pattern.has(Field::IpTtl) {
        pattern.set(Field::IpTtl, Field::IpTtl.get(&key), u128::MAX);
    }
    for (field, value, mask) in described.fields().filter(|it| it.0.is_pipeline()) {
        pattern.set(field, value, mask);
    }
    pattern
}
