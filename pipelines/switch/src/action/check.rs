//! Which lists of actions make sense, by Open vSwitch's rules.

use std::borrow::Cow;

use weir_packet::header::ether_type;

use super::{Action, Bundle, Ct, CtZone, Encap, Learn, LearnSource, LearnSpec};
use crate::field::{Needs, Storage, VLAN_PRESENT, ct_state};
use crate::{Alg, Field, LAST_TABLE, NO_ETHERNET, Nat, OfPort, Pattern, Slice, nsh};

const MAX_MEMBERS: usize = 2048;

/// What is wrong with an action in its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ActionError {
    /// It uses a field that packets of this flow need not have.
    #[error("`{}` can only be used in a flow that matches {}", .0.name(), .0.needs().spelling())]
    Prerequisite(Field),
    /// It sets part of a VLAN tag, and packets of this flow need not have one.
    #[error("`{}` can only be set in a flow that matches a VLAN tag or has pushed one", .0.name())]
    Untagged(Field),
    /// It sets a field that cannot be set.
    #[error("`{}` cannot be set", .0.name())]
    ReadOnly(Field),
    /// `goto_table` names this table or an earlier one.
    #[error("`goto_table` must name a later table, up to {LAST_TABLE}")]
    BackwardGoto,
    /// An instruction is repeated or out of order.
    #[error(
        "plain actions come first, then `clear_actions`, `write_actions`, `write_metadata` and \
         `goto_table`, once each"
    )]
    Order,
    /// An instruction stands where only actions can.
    #[error("a bucket, an action set or `clone` holds actions, and this is an instruction")]
    Instruction,
    /// It needs packets of another kind than the flow matches.
    #[error("{0}")]
    Inconsistent(&'static str),
    /// An operand is out of range, or the action cannot stand with those around it.
    #[error("{0}")]
    Argument(&'static str),
    /// An action set has no place for it, so it would never run.
    #[error("a bucket or an action set cannot hold this action")]
    NotInSet,
    /// See [`Action::MAX_NESTING`].
    #[error("actions are nested at most {} deep", Action::MAX_NESTING)]
    TooDeep,
}

type Checked = Result<(), ActionError>;

/// Checks the actions of a flow in `table` that matches `pattern`; or without these, actions that
/// stand alone, such as a packet-out's. An error comes with the place of the action in the list.
pub fn check_actions(
    actions: &[Action],
    flow: Option<(u8, &Pattern)>,
) -> Result<(), (usize, ActionError)> {
    let tci = flow.map(|(_, pattern)| pattern.get(Field::VlanTci).0);
    let mut check = Check {
        table: flow.map(|(table, _)| table),
        pattern: flow.map(|(_, pattern)| Cow::Borrowed(pattern)),
        tags: usize::from(tci.is_some_and(|tci| tci & VLAN_PRESENT != 0)),
        has_ethernet: flow.is_none_or(|(_, pattern)| pattern.get(Field::PacketType).0 == 0),
        rank: 0,
        depth: 0,
    };
    let is_clause = |action: &Action| matches!(action, Action::Conjunction(_));
    let has_clause = actions.iter().any(is_clause);
    actions.iter().enumerate().try_for_each(|(place, action)| {
        let is_inert = action.is_property() || matches!(action, Action::Note(_));
        let checked = match has_clause && !is_clause(action) && !is_inert {
            true => argument(
                false,
                "a flow with `conjunction` has no other action but `note`",
            ),
            false => check.next(action),
        };
        checked.map_err(|error| (place, error))
    })
}

/// The same for the actions of a bucket.
pub(crate) fn check_bucket(actions: &[Action]) -> Result<(), (usize, ActionError)> {
    check_actions(actions, None)?;
    match actions.iter().position(|action| !action.fits_set()) {
        Some(place) => Err((place, ActionError::NotInSet)),
        None => Ok(()),
    }
}

fn argument(holds: bool, rule: &'static str) -> Checked {
    holds.then_some(()).ok_or(ActionError::Argument(rule))
}

fn is_mpls(eth_type: u16) -> bool {
    matches!(eth_type, ether_type::MPLS | ether_type::MPLS_MULTICAST)
}

/// Whether the field is one that only `ct(exec(...))` sets.
fn is_committed(field: Field) -> bool {
    matches!(field, Field::CtMark | Field::CtLabel)
}

#[derive(Clone)]
struct Check<'a> {
    table: Option<u8>,
    /// What is known of every packet by now.
    pattern: Option<Cow<'a, Pattern>>,
    /// How many tags every packet is known to have by now.
    tags: usize,
    /// False once it is not known that every packet has.
    has_ethernet: bool,
    rank: u8,
    depth: usize,
}

impl Check<'_> {
    fn next(&mut self, action: &Action) -> Checked {
        let rank = action.instruction_rank();
        if rank > 0 && (self.table.is_none() || self.depth > 0) {
            return Err(ActionError::Instruction);
        }
        if self.rank > 0 && rank <= self.rank {
            return Err(ActionError::Order);
        }
        self.rank = rank;
        self.operands(action)
    }

    /// What a nested list does to the packet is not seen after it.
    fn nested(&self, actions: &[Action]) -> Checked {
        let mut inner = self.clone();
        (inner.rank, inner.depth) = (0, self.depth + 1);
        if inner.depth >= Action::MAX_NESTING {
            return Err(ActionError::TooDeep);
        }
        actions.iter().try_for_each(|action| inner.next(action))
    }

    fn operands(&mut self, action: &Action) -> Checked {
        match *action {
            Action::OutputTo(from) | Action::Push(from) => self.read(from.field())?,
            Action::SetField { field, value, mask } => self.write(field, value & mask)?,
            Action::Load { to, value } => {
                self.write(to.field(), u128::from(value) << to.offset())?;
            }
            Action::Move { from, to } => {
                self.read(from.field())?;
                self.write(to.field(), 0)?;
            }
            Action::Pop(to) => self.write(to.field(), 0)?,
            Action::Modify {
                field: Field::VlanVid | Field::VlanPcp,
                ..
            } => self.tags = self.tags.max(1),
            Action::PushVlan(_) => self.tags += 1,
            Action::PopVlan => self.tags = self.tags.saturating_sub(1),
            Action::PushMpls(eth_type) => {
                argument(is_mpls(eth_type), "`push_mpls` takes 0x8847 or 0x8848")?;
                self.become_type(eth_type);
            }
            Action::PopMpls(eth_type) => self.become_type(eth_type),
            Action::Encap(ref header) => self.encap(header)?,
            Action::Decap(inner) => self.decap(inner.map(u128::from))?,
            Action::WriteActions(ref set) => {
                self.nested(set)?;
                if !set.iter().all(Action::fits_set) {
                    return Err(ActionError::NotInSet);
                }
            }
            Action::Clone(ref actions) => self.nested(actions)?,
            Action::GotoTable(next)
                if next > LAST_TABLE || self.table.is_some_and(|table| next <= table) =>
            {
                return Err(ActionError::BackwardGoto);
            }
            Action::OutputTruncated { port, max_len } => {
                argument(
                    max_len >= 14,
                    "`max_len` is at least 14, an Ethernet header",
                )?;
                single_port(port)?;
            }
            Action::Enqueue { port, .. } => single_port(port)?,
            Action::Meter(id) => {
                argument(id.is_ordinary(), "meters are numbered from 1 to 0xffff0000")?;
            }
            Action::Sample(sample) => {
                argument(sample.probability > 0, "`probability` is at least 1")?;
            }
            Action::CheckPktLarger { to, .. } => {
                argument(to.width() == 1, "`check_pkt_larger` sets one bit")?;
                self.write(to.field(), 0)?;
            }
            Action::Multipath(multipath) => {
                let most = multipath.to.mask() >> multipath.to.offset();
                let fits = u128::from(multipath.max_link) <= most;
                argument(fits, "the field is too narrow for this many links")?;
                self.write(multipath.to.field(), 0)?;
            }
            Action::Bundle(ref bundle) => self.bundle(bundle)?,
            Action::Conjunction(it) => {
                let is_alone = self.table.is_some() && self.depth == 0;
                argument(is_alone, "`conjunction` stands only in a flow's own list")?;
                let fits = (2..=64).contains(&it.clauses) && it.clause < it.clauses;
                argument(fits, "a conjunction has 2 to 64 clauses, numbered from 1")?;
            }
            Action::ResubmitCt { .. } => self.require(
                Needs::Connection,
                "`resubmit` with `ct` needs a flow that matches a valid `ct_state`",
            )?,
            Action::Ct(ref ct) => self.ct(ct)?,
            Action::Nat(_) => argument(false, "`nat` stands only inside `ct`")?,
            Action::Learn(ref learn) => self.learn(learn)?,
            Action::DeleteField(field) => argument(
                field.is_tunnel_option(),
                "only `tun_metadata` fields can be deleted",
            )?,
            _ => {}
        }
        Ok(())
    }

    /// Nothing is known any more of what follows the EtherType.
    fn become_type(&mut self, eth_type: u16) {
        if let Some(pattern) = &mut self.pattern {
            let pattern = pattern.to_mut();
            pattern.set(Field::EthType, eth_type.into(), u128::MAX);
            pattern.set(Field::IpProto, 0, u128::MAX);
        }
    }

    fn encap(&mut self, header: &Encap) -> Checked {
        match *header {
            Encap::Ethernet => {}
            Encap::Mpls(eth_type) => {
                argument(is_mpls(eth_type), "MPLS has the type 0x8847 or 0x8848")?;
                self.become_type(eth_type);
            }
            Encap::Nsh {
                md_type,
                ref options,
            } => {
                let is_known = matches!(md_type, None | Some(nsh::FIXED_CONTEXT | nsh::OPTIONS));
                argument(is_known, "`md_type` is 1 or 2")?;
                let has_place = options.is_empty() || md_type == Some(nsh::OPTIONS);
                argument(has_place, "`tlv` needs `md_type=2`")?;
                let fits = nsh::len_with(options) <= nsh::MAX_LEN
                    && options.iter().all(|it| it.value.len() < 128);
                argument(fits, "NSH has at most 252 bytes, and a `tlv` 127")?;
                self.become_type(ether_type::NSH);
            }
        }
        (self.has_ethernet, self.tags) = (*header == Encap::Ethernet, 0);
        Ok(())
    }

    fn decap(&mut self, inner: Option<u128>) -> Checked {
        let is_known = inner.is_none_or(|it| it == 0 || it & !0xffff == NO_ETHERNET);
        argument(is_known, "a packet type is (0,0), or 1 and an EtherType")?;
        if !std::mem::take(&mut self.has_ethernet) {
            self.become_type(inner.unwrap_or(0) as u16);
            self.has_ethernet = inner == Some(0);
        }
        Ok(())
    }

    fn bundle(&mut self, bundle: &Bundle) -> Checked {
        let members = &bundle.members;
        argument(
            members.len() <= MAX_MEMBERS,
            "a bundle has at most 2048 members",
        )?;
        let is_port = |port: &OfPort| port.is_destination() || *port >= OfPort::LOCAL;
        let fits = members.iter().all(is_port) && !members.contains(&OfPort::CONTROLLER);
        argument(
            fits,
            "a member of a bundle is a port, and not the controller",
        )?;
        bundle.to.map_or(Ok(()), |to| {
            argument(to.width() >= 16, "a port's number takes 16 bits")?;
            self.write(to.field(), 0)
        })
    }

    fn ct(&self, ct: &Ct) -> Checked {
        self.require(Needs::Ip, "`ct` needs a flow that matches `ip` or `ipv6`")?;
        argument(ct.commit || !ct.force, "`force` needs `commit`")?;
        let has_table = ct.table.is_none_or(|table| table <= LAST_TABLE);
        argument(has_table, "there is no such table")?;
        let state = self.pattern.as_ref().map(|it| it.get(Field::CtState).0);
        if ct.commit && state.is_some_and(|state| state & ct_state::INVALID != 0) {
            let rule = "an invalid packet cannot be committed";
            return Err(ActionError::Inconsistent(rule));
        }
        match ct.alg {
            Some(Alg::Ftp) => {
                self.require(Needs::Tcp, "`alg=ftp` needs a flow that matches TCP")?
            }
            Some(Alg::Tftp) => {
                self.require(Needs::Udp, "`alg=tftp` needs a flow that matches UDP")?;
            }
            None => {}
        }
        if let CtZone::Field(from) = ct.zone {
            argument(from.width() == 16, "a zone takes 16 bits")?;
            self.read(from.field())?;
        }
        ct.actions.iter().try_for_each(|action| match *action {
            Action::Nat(ref nat) => self.nat(nat),
            Action::SetField { field, .. } if is_committed(field) => Ok(()),
            Action::Load { to, .. } if is_committed(to.field()) => Ok(()),
            Action::Move { from, to } if is_committed(to.field()) => self.read(from.field()),
            _ => argument(false, "`exec` can only set `ct_mark` and `ct_label`"),
        })
    }

    fn nat(&self, nat: &Nat) -> Checked {
        let (Nat::Src(range) | Nat::Dst(range)) = nat else {
            return Ok(());
        };
        let Some((first, last)) = range.addresses else {
            return argument(
                range.ports.is_none(),
                "`nat` takes ports only after an address other than zero",
            );
        };
        let is_ipv4 = first.is_ipv4();
        let is_range = first <= last && last.is_ipv4() == is_ipv4;
        let has_ports = range.ports.is_none_or(|(first, last)| first <= last);
        argument(
            is_range && has_ports,
            "a range goes from low to high, in one family",
        )?;
        let has_zero = first.is_unspecified() || range.ports.is_some_and(|(first, _)| first == 0);
        argument(!has_zero, "a range of `nat` does not start at zero")?;
        let needs = if is_ipv4 { Needs::Ipv4 } else { Needs::Ipv6 };
        self.require(
            needs,
            "the addresses of `nat` must be of the family that the flow matches",
        )
    }

    fn learn(&mut self, learn: &Learn) -> Checked {
        argument(learn.table <= LAST_TABLE, "there is no such table")?;
        if let Some(to) = learn.result {
            argument(to.width() == 1, "`result_dst` is one bit")?;
            self.write(to.field(), 0)?;
        }
        // The constants that the new flow matches so far give it its prerequisites.
        let mut learnt = Pattern::ANY;
        for &spec in &learn.specs {
            if let LearnSource::Field(from) = spec.source() {
                self.read(from.field())?;
            }
            let (LearnSpec::Match { from, to } | LearnSpec::Load { from, to }) = spec else {
                continue;
            };
            argument(
                from.fits(to),
                "a value must be as wide as the bits it is for",
            )?;
            if !learnt.has(to.field()) {
                return Err(ActionError::Prerequisite(to.field()));
            }
            match (spec, from) {
                (LearnSpec::Load { .. }, _) => writable(to.field())?,
                (_, LearnSource::Value(value)) => {
                    learnt.set(to.field(), value << to.offset(), to.mask());
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn require(&self, needs: Needs, rule: &'static str) -> Checked {
        match &self.pattern {
            Some(pattern) if !pattern.meets(needs) => Err(ActionError::Inconsistent(rule)),
            _ => Ok(()),
        }
    }

    fn read(&self, field: Field) -> Checked {
        match &self.pattern {
            Some(pattern) if !pattern.has(field) => Err(ActionError::Prerequisite(field)),
            _ => Ok(()),
        }
    }

    fn write(&mut self, field: Field, value: u128) -> Checked {
        writable(field)?;
        match field {
            Field::VlanVid | Field::VlanPcp if self.tags == 0 && self.table.is_some() => {
                return Err(ActionError::Untagged(field));
            }
            Field::VlanTci if value & VLAN_PRESENT != 0 => self.tags = self.tags.max(1),
            _ => {}
        }
        self.read(field)
    }
}

fn writable(field: Field) -> Checked {
    match field.storage() {
        Storage::Conntrack if is_committed(field) => argument(
            false,
            "`ct_mark` and `ct_label` can only be set in `ct(exec(...))`",
        ),
        _ if field.is_writable() => Ok(()),
        _ => Err(ActionError::ReadOnly(field)),
    }
}

fn single_port(port: OfPort) -> Checked {
    let is_single = port <= OfPort::MAX || [OfPort::IN_PORT, OfPort::LOCAL].contains(&port);
    argument(
        is_single,
        "this action takes a real port, `in_port` or `local`",
    )
}

impl LearnSource {
    fn fits(self, to: Slice) -> bool {
        match self {
            Self::Field(from) => from.width() == to.width(),
            Self::Value(value) => value <= to.mask() >> to.offset(),
        }
    }
}
