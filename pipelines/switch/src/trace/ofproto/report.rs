//! Puts the passes of a trace together as the sections of `ofproto/trace`.

use std::collections::VecDeque;

use super::listing::heading;
use crate::entry::Entry;
use crate::extract::ether;
use crate::program::Op;
use crate::syntax::{DatapathPorts, push_vlan, tag_after, write_actions};
use crate::trace::passes::{MAX_PASSES, Outlet, Pass, Passes};
use crate::trace::tunnels;

const RULE_WIDTH: usize = 79;

/// A pass, with those of the copies that it has recirculated.
struct Node<'p> {
    pass: &'p Pass,
    /// One for each outlet.
    next: Vec<Option<Self>>,
}

impl<'p> Node<'p> {
    /// Each pass is followed by all that comes of its first copy, and so on.
    fn take(passes: &mut impl Iterator<Item = &'p Pass>) -> Option<Self> {
        let (pass, mut next) = (passes.next()?, Vec::new());
        for outlet in &pass.outlets {
            next.push(match outlet {
                Outlet::Port(..) => None,
                Outlet::Recirculation(_) => Self::take(passes),
            });
        }
        Some(Self { pass, next })
    }
}

struct Report<'n, 'p> {
    text: String,
    ports: DatapathPorts<'n>,
    /// The passes after the tracker that are yet to have their sections.
    tracked: VecDeque<&'n Node<'p>>,
}

pub(super) fn report(passes: &Passes, ports: DatapathPorts) -> String {
    let first = Node::take(&mut passes.made.iter());
    let mut report = Report {
        text: String::new(),
        ports,
        tracked: first.iter().collect(),
    };
    while let Some(node) = report.tracked.pop_front() {
        report.section(node);
    }
    if passes.left_out > 0 {
        let left = passes.left_out;
        report.text += &format!(
            "\nThe trace ends after {MAX_PASSES} passes, with {left} copies still to follow.\n"
        );
    }
    report.text
}

impl<'n, 'p> Report<'n, 'p> {
    fn section(&mut self, node: &'n Node<'p>) {
        let (pass, course) = (node.pass, &node.pass.course);
        if let Some((id, state)) = &course.after_tracker {
            let rule = "=".repeat(RULE_WIDTH);
            self.text += &format!(
                "\n{rule}\nrecirc({:#x}) - resume conntrack with ct_state={state}\n{rule}\n\n",
                id.0
            );
        }
        self.text += &format!("Flow: {}\n", course.first);
        self.text += &heading("", &course.bridge);
        let actions = self.follow(node);
        let last = if course.last == course.first {
            "unchanged"
        } else {
            &course.last
        };
        let fresh = if pass.megaflow.recirculation_id().is_none() {
            "recirc_id=0,"
        } else {
            ""
        };
        self.text += &format!(
            "\nFinal flow: {last}\nMegaflow: {fresh}{}\nDatapath actions: {actions}\n",
            course.megaflow
        );
    }

    /// Lists a pass and those that are shown as part of it, and gives their actions.
    fn follow(&mut self, node: &'n Node<'p>) -> String {
        let (pass, steps) = (node.pass, node.pass.megaflow.steps());
        self.text += &pass.listing;
        if tunnels::are_left_by(&steps) {
            self.text += &format!("     -> {}\n", tunnels::HOW_TO_GO_ON);
        }
        let (owners, ports) = (owners(&steps, &pass.outlets), self.ports);
        let mut tag = pass.course.tag;
        write_actions(&steps, pass.megaflow.is_ipv6(), ports, |place| {
            let own = (0..owners.len()).filter(|&outlet| owners[outlet] == Some(place));
            let mut words = Vec::new();
            match steps[place] {
                Op::Normal { .. } | Op::Recirculate { .. } | Op::RecirculateByLength { .. } => {}
                Op::Encapsulate { .. } => {
                    words.push(write_actions(&steps[place..=place], false, ports, |_| None))
                }
                ref other => {
                    tag = tag_after(tag, other);
                    return None;
                }
            }
            for outlet in own {
                match pass.outlets[outlet] {
                    Outlet::Port(port, tci) => {
                        if let Op::Normal { .. } = steps[place] {
                            words.extend(retagging(std::mem::replace(&mut tag, tci), tci));
                        }
                        words.push(ports.show(port));
                    }
                    Outlet::Recirculation(id) => match &node.next[outlet] {
                        Some(next) if next.pass.course.after_tracker.is_none() => {
                            let is_last = place + 1 == steps.len() && outlet + 1 == owners.len();
                            words.extend(self.follow_within(node, next, is_last));
                        }
                        next => {
                            self.tracked.extend(next);
                            words.push(format!("recirc({:#x})", id.0));
                        }
                    },
                }
            }
            Some(words.join(","))
        })
    }

    /// The actions of a pass that is shown as part of the one `before`, unless it drops its copy.
    fn follow_within(
        &mut self,
        before: &Node,
        node: &'n Node<'p>,
        is_last: bool,
    ) -> Option<String> {
        if node.pass.course.bridge != before.pass.course.bridge {
            self.text += &heading("", &node.pass.course.bridge);
        }
        let actions = Some(self.follow(node)).filter(|it| it != "drop")?;
        let only_sends = !actions.contains(['(', '_']);
        Some(if is_last || only_sends {
            actions
        } else {
            format!("clone({actions})")
        })
    }
}

/// For each outlet, the place of the step that it comes of.
fn owners(steps: &[Op], outlets: &[Outlet]) -> Vec<Option<usize>> {
    let mut owners = vec![None; outlets.len()];
    for (place, step) in steps.iter().enumerate() {
        let is_own = |&outlet: &usize| owners[outlet].is_none() && leads_to(step, outlets[outlet]);
        if let Some(outlet) = (0..outlets.len()).find(is_own) {
            owners[outlet] = Some(place);
        }
    }
    let normal = steps.iter().position(|it| matches!(it, Op::Normal { .. }));
    Vec::from_iter(owners.into_iter().map(|owner| owner.or(normal)))
}

fn leads_to(step: &Op, outlet: Outlet) -> bool {
    match (step, outlet) {
        (_, Outlet::Port(port, _)) => step.port() == Some(port),
        (Op::Recirculate { to, .. }, Outlet::Recirculation(id)) => to.id == id,
        (Op::RecirculateByLength { to, .. }, Outlet::Recirculation(id)) => {
            to.iter().any(|it| it.id == id)
        }
        (Op::Encapsulate { .. }, Outlet::Recirculation(id)) => {
            matches!(Entry::of(id), Some(Entry::Encapsulated(_)))
        }
        _ => false,
    }
}

/// What `normal` does to a frame's tag for the next port.
fn retagging(old: Option<u16>, new: Option<u16>) -> impl Iterator<Item = String> {
    let push = new.map(|tci| push_vlan(ether::VLAN, tci));
    let actions = old.map(|_| "pop_vlan".to_owned()).into_iter().chain(push);
    actions.filter(move |_| old != new)
}
