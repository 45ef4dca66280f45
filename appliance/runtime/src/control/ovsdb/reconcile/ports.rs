//! Opens, changes and closes ports, and gives them their numbers.
//!
//! A port has the number that it asks for, else the one that it had, else a new one. One that merely
//! has a number gives way to one that asks for it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use anyhow::Result;
use nix::net::if_::if_nametoindex;
use weir_switch::{BridgeId, OfPort};
use weir_text::Printable;

use super::links::Given;
use super::{KeepAlive, PortView, Reconciler};
use crate::control::bridges::Bridge;
use crate::control::ovsdb::model::{InterfaceConfig, Model, PortConfig};
use crate::ports::{Identity, Kind, PortSpec};

#[derive(Default)]
pub struct PortState {
    pub(super) open: Option<OpenPort>,
    /// Why it is not open, and what was tried. That is not tried again until there is a reason to.
    failure: Option<(Attempt, String)>,
    /// The kernel interfaces that it waits for.
    missing: Vec<String>,
    /// The member that its bond could only be opened without, and why. To try it again would close the bond.
    left_out: Option<(PortSpec, String)>,
    /// For the column `error`, by the interface's name.
    pub errors: BTreeMap<String, String>,
}

#[derive(Clone, PartialEq)]
struct Attempt {
    bridge: BridgeId,
    spec: PortSpec,
}

pub(super) struct OpenPort {
    pub identity: Identity,
    bridge: BridgeId,
    spec: PortSpec,
    pub given: Given,
}

/// What becomes of the host's end of a tap or an internal port, with its addresses and routes.
#[derive(Clone, Copy)]
pub(super) enum Tap {
    Stays,
    Goes,
}

impl PortView<'_> {
    /// Whether the machine has changed under it.
    pub(super) fn is_stale(&self) -> bool {
        let has_gone = self.port.is_some_and(|port| {
            matches!(port.spec.kind, Kind::Interface { .. }) && port.status().ifindex.is_none()
        });
        has_gone || self.state.missing.iter().any(|name| exists(name))
    }
}

fn exists(interface: &str) -> bool {
    if_nametoindex(interface).is_ok()
}

fn why_left_out<'a>(
    left_out: &'a Option<(PortSpec, String)>,
    interface: &InterfaceConfig,
) -> Option<&'a String> {
    let (member, why) = left_out.as_ref()?;
    (interface.spec.as_ref() == Ok(member)).then_some(why)
}

impl PortState {
    /// Gives what `add` has taken. A bond is there to outlast a member, so one that fails is tried without each.
    fn add(
        &mut self,
        attempt: Attempt,
        config: &PortConfig,
        add: impl Fn(&PortSpec) -> Result<Identity>,
    ) -> Option<(Identity, PortSpec)> {
        let why = match add(&attempt.spec) {
            Ok(identity) => return Some((identity, attempt.spec)),
            Err(error) => format!("{error:#}").replace('\n', "; "),
        };
        let members = attempt.spec.parts();
        for member in members {
            let is_other = |it: &PortSpec| it != member && members.contains(it);
            if let Some(spec) = config.spec(|it| it.spec.as_ref().is_ok_and(is_other))
                && let Ok(identity) = add(&spec)
            {
                self.left_out = Some((member.clone(), why));
                return Some((identity, spec));
            }
        }
        self.failure = Some((attempt, why));
        None
    }

    /// What can be opened of the port now. A bond keeps a member that has gone, and takes it up again by itself.
    fn attempt(&mut self, config: &PortConfig, bridge: &Bridge) -> Option<Attempt> {
        let members = match self.open.as_ref().map(|open| &open.spec.kind) {
            Some(Kind::Bond { members, .. }) => &members[..],
            _ => &[],
        };
        self.missing.clear();
        self.left_out.take_if(|_| members.is_empty());
        let spec = config.spec(|interface| {
            let is_missing = interface.spec.as_ref().is_ok_and(|spec| {
                matches!(spec.kind, Kind::Interface { .. })
                    && !members.contains(spec)
                    && !exists(&interface.name)
            });
            self.missing
                .extend(is_missing.then(|| interface.name.clone()));
            !is_missing && why_left_out(&self.left_out, interface).is_none()
        });
        let bridge = bridge.id;
        spec.map(|spec| Attempt { bridge, spec })
    }

    fn note_errors(&mut self, config: &PortConfig, bridge: Option<&String>) {
        let error = |interface: &InterfaceConfig| {
            let name = &interface.name;
            let why = match bridge.or(interface.spec.as_ref().err()) {
                Some(why) => why,
                None if self.missing.contains(name) => "No such device",
                None => why_left_out(&self.left_out, interface)
                    .or(self.failure.as_ref().map(|it| &it.1))?,
            };
            Some((
                name.clone(),
                format!("could not open network device {name} ({why})"),
            ))
        };
        let errors = BTreeMap::from_iter(config.interfaces.iter().filter_map(error));
        for (_, error) in errors
            .iter()
            .filter(|it| self.errors.get(it.0) != Some(it.1))
        {
            tracing::warn!("{}", Printable(error));
        }
        self.errors = errors;
    }
}

impl Reconciler<'_> {
    /// Gives the ports that are to be tried again.
    pub(super) fn forget_failures(&mut self) -> BTreeSet<String> {
        (self.bridges.values_mut()).for_each(|it| it.is_to_be_retried = it.has_failed());
        for name in &self.failed {
            self.ports
                .entry(name.clone())
                .and_modify(|it| it.failure = None);
        }
        std::mem::take(&mut self.failed)
    }

    fn bridge_of(&self, config: &PortConfig) -> Result<Arc<Bridge>, String> {
        let state = self.bridges.get(&config.bridge);
        state.map_or_else(
            || Err("its bridge has gone".to_owned()),
            |it| it.bridge.clone(),
        )
    }

    /// Changes the port while it stays open, or else closes it. Tells whether it is to be opened.
    pub(super) fn change_or_close(&mut self, model: &Model, name: &str) -> bool {
        self.failed.remove(name);
        let Some(config) = model.ports.get(name) else {
            self.close(name, Tap::Goes);
            self.ports.remove(name);
            return false;
        };
        let (bridge, control) = (self.bridge_of(config).ok(), self.control);
        let number = bridge
            .as_ref()
            .and_then(|it| self.number_on_request(model, name, it.id));
        let state = self.ports.entry(name.to_owned()).or_default();
        if state.open.is_none() {
            return true;
        }
        let wanted = bridge.and_then(|bridge| state.attempt(config, &bridge));
        let Some((open, Attempt { bridge, spec })) = state.open.as_mut().zip(wanted) else {
            self.close(name, Tap::Goes);
            return true;
        };
        let is_in_place =
            open.bridge == bridge && number.is_none_or(|it| it == open.identity.number);
        let change = || {
            control
                .change_port(&open.identity.name, spec.settings())
                .is_ok()
        };
        if is_in_place
            && opens_alike(&open.spec, &spec)
            && (open.spec.settings() == spec.settings() || change())
        {
            open.spec = spec;
            self.settle(name, config);
            return false;
        }
        let tap = if open.spec.kind == spec.kind {
            Tap::Stays
        } else {
            Tap::Goes
        };
        self.close(name, tap);
        true
    }

    pub(super) fn close(&mut self, name: &str, tap: Tap) {
        let Some(open) = self.ports.get_mut(name).and_then(|it| it.open.take()) else {
            return;
        };
        self.numbers.remove(&(open.bridge, open.identity.number));
        let closed = match tap {
            Tap::Stays => self.control.close_port(&open.identity.name),
            Tap::Goes => self.control.delete_port(&open.identity.name),
        };
        if let Err(error) = closed {
            tracing::debug!("{}", Printable(&format!("{error:#}")));
        }
    }

    pub(super) fn open_all(&mut self, model: &Model, names: Vec<String>, keep_alive: KeepAlive) {
        let with_config = |name: &String| model.ports.get_key_value(name);
        let mut ports = Vec::from_iter(names.iter().filter_map(with_config));
        // No port is given a new number until all have had the chance to get theirs.
        ports.sort_by_key(|(_, it)| (it.ofport_request().is_none(), it.last_ofport().is_none()));
        let mut queue = VecDeque::from(ports);
        while let Some((name, config)) = queue
            .pop_front()
            .filter(|_| !self.control.workers.is_stopping())
        {
            if let Ok(bridge) = self.bridge_of(config) {
                let displaced = self.open(model, name, config, &bridge);
                queue.extend(displaced.as_ref().and_then(with_config));
            }
            self.settle(name, config);
            keep_alive();
        }
    }

    /// Gives the port that has had to give way, if any.
    fn open(
        &mut self,
        model: &Model,
        name: &str,
        config: &PortConfig,
        bridge: &Bridge,
    ) -> Option<String> {
        let state = self.ports.get_mut(name)?;
        let attempt = state.attempt(config, bridge);
        state
            .failure
            .take_if(|(tried, _)| Some(&*tried) != attempt.as_ref());
        let attempt = attempt.filter(|_| state.failure.is_none())?;

        let holder = |number| self.numbers.get(&(bridge.id, number));
        let requested = self.number_on_request(model, name, bridge.id);
        let displaced = requested.and_then(holder).cloned();
        let ofport = requested.or(config.last_ofport().filter(|&it| holder(it).is_none()));
        displaced.iter().for_each(|it| self.close(it, Tap::Stays));
        let (state, control) = (self.ports.get_mut(name)?, self.control);
        let add = |spec: &PortSpec| {
            Ok(control
                .add_port(
                    bridge,
                    PortSpec {
                        ofport,
                        ..spec.clone()
                    },
                )?
                .port)
        };
        if let Some((identity, spec)) = state.add(attempt, config, add) {
            if let Some(number) = config.ofport_request().filter(|_| requested.is_none()) {
                let name = Printable(name);
                tracing::warn!(
                    "{name} does without ofport_request={number}, which another port has too"
                );
            }
            (self.numbers).insert((bridge.id, identity.number), name.to_owned());
            state.open = Some(OpenPort {
                identity,
                bridge: bridge.id,
                spec,
                given: Given::default(),
            });
        }
        displaced
    }

    /// The number that the port asks for, unless another has it that asks for it too.
    fn number_on_request(&self, model: &Model, name: &str, bridge: BridgeId) -> Option<OfPort> {
        let request = |name: &str| model.ports.get(name)?.ofport_request();
        request(name).filter(|&number| {
            let holder = self.numbers.get(&(bridge, number));
            holder.is_none_or(|holder| holder == name || request(holder) != Some(number))
        })
    }

    /// A patch port that leads nowhere keeps its number, and says so in its `error`.
    pub(super) fn note_lone_patches(&mut self) {
        let bridges = self.control.snapshot();
        for PortState { open, errors, .. } in self.ports.values_mut() {
            if let Some(OpenPort { identity, spec, .. }) = open
                && let Kind::Patch { peer } = &spec.kind
            {
                errors.clear();
                if bridges.peer(identity.id).is_none() {
                    let error =
                        format!("no usable peer: no patch port {peer} names this one in turn");
                    errors.insert(identity.name.clone(), error);
                }
            }
        }
    }

    /// Notes how the port has fared.
    fn settle(&mut self, name: &str, config: &PortConfig) {
        let bridge = self.bridge_of(config).err();
        let Some(state) = self.ports.get_mut(name) else {
            return;
        };
        state.note_errors(config, bridge.as_ref());
        let number = state.open.as_ref().map(|it| it.identity.number);
        let lacks_number = number
            .zip(config.ofport_request())
            .is_some_and(|(has, wants)| has != wants);
        if state.failure.is_some() || lacks_number {
            self.failed.insert(name.to_owned());
        }
    }
}

/// Whether all that differs can change while the port stays open.
fn opens_alike(a: &PortSpec, b: &PortSpec) -> bool {
    (&a.name, &a.kind, a.is_internal, a.mtu) == (&b.name, &b.kind, b.is_internal, b.mtu)
        && a.is_exclusive == b.is_exclusive
}
