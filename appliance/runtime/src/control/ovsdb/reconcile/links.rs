//! Gives kernel interfaces their MAC addresses and MTUs, by Open vSwitch's rules.
//!
//! A bridge's own interface has its `hwaddr`, else the lowest address that a maker has given one of its ports, else one
//! that follows from its row. An internal interface has the least MTU of the other kinds, unless it asks for one.
//!
//! A value is set when it changes and not again, so `ip link set` has its way in between.

use std::collections::HashMap;
use std::sync::Arc;

use weir_switch::OfPort;
use weir_text::Printable;

use super::{PortView, Reconciler};
use crate::control::ovsdb::model::{Model, is_universal};
use crate::ports::Port;

/// What an interface has been given.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Given {
    ifindex: Option<i32>,
    mac: Option<[u8; 6]>,
    mtu: Option<u16>,
}

/// What a bridge's ports have to say for its internal interfaces.
#[derive(Clone, Copy, Default)]
struct Least {
    mac: Option<[u8; 6]>,
    mtu: Option<u16>,
}

impl Least {
    fn include(&mut self, view: PortView) {
        let parts = view
            .interfaces()
            .filter_map(|(config, part)| Some((config, part?)));
        for (place, (config, part)) in parts.filter(|it| !it.1.spec.is_internal).enumerate() {
            let status = part.status();
            let mac = view.config.mac.or(status.mac);
            let mac = mac.filter(|mac| place == 0 && is_universal(mac));
            let mtu = (status.mtu).map(|mtu| {
                config
                    .mtu_request
                    .unwrap_or(mtu.try_into().unwrap_or(u16::MAX))
            });
            self.mac = self.mac.into_iter().chain(mac).min();
            self.mtu = self.mtu.into_iter().chain(mtu).min();
        }
    }
}

impl Reconciler<'_> {
    pub(super) fn set_up_links(&mut self, model: &Model) {
        let (open, mut least) = (self.open_ports(), HashMap::<String, Least>::new());
        least.extend(
            model
                .bridges
                .keys()
                .map(|name| (name.clone(), Least::default())),
        );
        for view in self.views(model, &open) {
            least
                .get_mut(&view.config.bridge)
                .into_iter()
                .for_each(|it| it.include(view));
        }
        for (config, (name, state)) in model.bridges.values().zip(&mut self.bridges) {
            state.mac = (config.hwaddr.or(least[name].mac)).unwrap_or(config.default_mac);
        }
        let mut news = Vec::new();
        for view in self.views(model, &open) {
            let name = &view.config.bridge;
            let (Some(port), Some(own), Some(bridge), [config]) = (
                view.port,
                &view.state.open,
                self.bridges.get(name),
                &view.config.interfaces[..],
            ) else {
                continue;
            };
            let is_internal = port.spec.is_internal;
            let shares_mac =
                is_internal && (port.number == OfPort::LOCAL || view.config.is_fake_bridge);
            let mut wanted = Given {
                ifindex: None,
                mac: config.mac.or(shares_mac.then_some(bridge.mac)),
                mtu: (config.mtu_request)
                    .or_else(|| is_internal.then(|| least[name].mtu).flatten()),
            };
            if wanted != Given::default() {
                wanted.ifindex = port.status().ifindex;
            }
            if wanted != own.given {
                self.give(port, wanted, own.given);
                news.push((view.name.to_owned(), wanted));
            }
        }
        for (name, given) in news {
            if let Some(open) = self.ports.get_mut(&name).and_then(|it| it.open.as_mut()) {
                open.given = given;
            }
        }
    }

    fn give(&self, port: &Arc<Port>, wanted: Given, given: Given) {
        // A device has had its MTU as it opened, and a tap that has moved to another namespace is its new owner's.
        if wanted.ifindex.is_none() {
            return;
        }
        let (list, is_new) = (&self.control.ports, wanted.ifindex != given.ifindex);
        let mac = wanted.mac.filter(|_| is_new || wanted.mac != given.mac);
        let mtu = wanted.mtu.filter(|_| is_new || wanted.mtu != given.mtu);
        let outcomes = [
            mac.map(|mac| list.set_mac(port, mac)),
            mtu.map(|mtu| list.set_mtu(port, mtu)),
        ];
        for error in outcomes.into_iter().flatten().filter_map(Result::err) {
            tracing::warn!("{}", Printable(&format!("{error:#}")));
        }
    }
}
