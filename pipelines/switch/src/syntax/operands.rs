//! Reads and writes the actions that have lists of operands, but for `ct` and `learn`.

use std::fmt::{self, Formatter};

use super::error::{Parsed, SyntaxError};
use super::items::{Item, Items};
use super::print::{Hex, Options, PortNames};
use super::{actions, values};
use crate::{
    Action, Bundle, BundleAlgorithm, Conjunction, ControllerOptions, HashFields, MeterId,
    Multipath, MultipathAlgorithm, OfPort, PacketInReason, Ports, Sample, SampleDirection,
};

pub(super) const PACKET_IN_REASONS: [(&str, PacketInReason); 6] = [
    ("action", PacketInReason::Action),
    ("no_match", PacketInReason::NoMatch),
    ("invalid_ttl", PacketInReason::InvalidTtl),
    ("action_set", PacketInReason::ActionSet),
    ("group", PacketInReason::Group),
    ("packet_out", PacketInReason::PacketOut),
];

/// The `N` operands of an action that has them in a fixed order, with `separators` between.
fn positional<'a, const N: usize>(
    item: Item<'a>,
    separators: &[char],
    form: &str,
) -> Parsed<'a, [&'a str; N]> {
    let operands = item.value.split(separators).filter(|it| !it.is_empty());
    (Vec::from_iter(operands.take(N + 1)).try_into())
        .map_err(|_| SyntaxError::expected(item.text, form))
}

pub(super) fn controller<'a>(item: Item<'a>, _: &Ports) -> Parsed<'a, Action> {
    let mut it = ControllerOptions::default();
    for option in Items(item.value) {
        let option = option?;
        match option.key {
            length if values::is_number(length) => {
                option.bare()?;
                it.max_len = values::number(length, u16::MAX)?;
            }
            "max_len" => it.max_len = option.number(u16::MAX)?,
            "reason" => it.reason = values::choice(option.required()?, &PACKET_IN_REASONS)?,
            "id" => it.id = option.number(u16::MAX)?,
            "userdata" => it.userdata = values::bytes(option.value)?,
            "pause" => it.pause = option.flag()?,
            "meter_id" => it.meter = Some(MeterId(option.number(u32::MAX)?)),
            _ => return Err(option.unknown("max_len reason id userdata pause meter_id")),
        }
    }
    it.meter.take_if(|id| id.0 == 0);
    Ok(it.into())
}

pub(super) fn write_controller(f: &mut Formatter<'_>, it: &ControllerOptions) -> fmt::Result {
    let mut options = Options::open(f, "controller");
    options.unless("reason", it.reason, PacketInReason::Action);
    options.unless("max_len", it.max_len, u16::MAX);
    options.unless("id", it.id, 0);
    options.unless("userdata", Hex(&it.userdata), Hex(&[]));
    options.flag("pause", it.pause);
    options.some("meter_id", it.meter.map(|id| id.0));
    options.close()
}

/// `output(port=PORT,max_len=BYTES)`.
pub(super) fn output_truncated<'a>(item: Item<'a>, ports: &Ports) -> Parsed<'a, Action> {
    let (mut port, mut max_len) = (None, None);
    for option in Items(item.value) {
        let option = option?;
        match option.key {
            "port" => port = Some(values::port(option.required()?, ports)?),
            "max_len" => max_len = Some(option.number(u32::MAX)?),
            _ => return Err(option.unknown("port max_len")),
        }
    }
    let (port, max_len) = (port.zip(max_len))
        .ok_or_else(|| SyntaxError::expected(item.text, "`output(port=PORT,max_len=BYTES)`"))?;
    Ok(Action::OutputTruncated { port, max_len })
}

pub(super) fn enqueue<'a>(item: Item<'a>, ports: &Ports) -> Parsed<'a, Action> {
    let form = "`enqueue:PORT:QUEUE`";
    // `ovs-ofctl` once printed `enqueue:1q2`.
    let [port, queue] =
        positional(item, &[':', ',', ' '], form).or_else(|_| positional(item, &['q'], form))?;
    Ok(Action::Enqueue {
        port: values::port(port, ports)?,
        queue: values::number(queue, u32::MAX)?,
    })
}

pub(super) fn dec_ttl<'a>(item: Item<'a>, _: &Ports) -> Parsed<'a, Action> {
    if item.text == "dec_ttl(none)" {
        return Ok(Action::DecTtlFor(Vec::new()));
    }
    let ids = item.value.split([',', ' ']).filter(|id| !id.is_empty());
    let ids = ids.map(|id| values::number(id, u16::MAX));
    match ids.collect::<Parsed<Vec<u16>>>()? {
        ids if ids.is_empty() => Ok(Action::DecTtl),
        ids => Ok(Action::DecTtlFor(ids)),
    }
}

pub(super) fn conjunction<'a>(item: Item<'a>, _: &Ports) -> Parsed<'a, Action> {
    let [id, clause, clauses] = positional(item, &[',', '/', ' '], "`conjunction(ID,K/N)`")?;
    Ok(Action::Conjunction(Conjunction {
        id: values::number(id, u32::MAX)?,
        clause: values::number::<u8>(clause, u8::MAX)?.wrapping_sub(1),
        clauses: values::number(clauses, u8::MAX)?,
    }))
}

pub(super) fn check_pkt_larger<'a>(item: Item<'a>, _: &Ports) -> Parsed<'a, Action> {
    let (len, to) = item.arrow("`check_pkt_larger(BYTES)->FIELD[BIT]`")?;
    Ok(Action::CheckPktLarger {
        len: values::number(len.trim_end_matches(')'), u16::MAX)?,
        to: values::slice(to)?,
    })
}

pub(super) fn multipath<'a>(item: Item<'a>, _: &Ports) -> Parsed<'a, Action> {
    let form = "`multipath(FIELDS,BASIS,ALGORITHM,LINKS,ARG,FIELD[])`";
    let [fields, basis, algorithm, links, arg, to] = positional(item, &[',', ' '], form)?;
    let max_link = values::number::<u32>(links, 1u32 << 16)?.checked_sub(1);
    Ok(Action::Multipath(Multipath {
        fields: values::choice(fields, &HashFields::NAMES)?,
        basis: values::number(basis, u16::MAX)?,
        algorithm: values::choice(algorithm, &MultipathAlgorithm::NAMES)?,
        max_link: max_link.ok_or_else(|| SyntaxError::expected(links, "a link or more"))? as u16,
        arg: values::number(arg, u32::MAX)?,
        to: values::slice(to)?,
    }))
}

pub(super) fn write_multipath(f: &mut Formatter<'_>, it: &Multipath) -> fmt::Result {
    let fields = values::name_of(it.fields, &HashFields::NAMES);
    let algorithm = values::name_of(it.algorithm, &MultipathAlgorithm::NAMES);
    let (basis, links, arg, to) = (it.basis, u32::from(it.max_link) + 1, it.arg, it.to);
    write!(
        f,
        "multipath({fields},{basis},{algorithm},{links},{arg},{to})"
    )
}

/// `bundle` and `bundle_load`.
pub(super) fn bundle<'a>(item: Item<'a>, ports: &Ports) -> Parsed<'a, Action> {
    let is_load = item.key.eq_ignore_ascii_case("bundle_load");
    let form = match is_load {
        true => "`bundle_load(FIELDS,BASIS,ALGORITHM,ofport,FIELD[],members:PORT...)`",
        false => "`bundle(FIELDS,BASIS,ALGORITHM,ofport,members:PORT...)`",
    };
    let mut operands = (item.value.split([',', ' ', ':'])).filter(|it| !it.is_empty());
    let mut next = || (operands.next()).ok_or_else(|| SyntaxError::expected(item.text, form));
    let fields = values::choice(next()?, &HashFields::NAMES)?;
    let basis = values::number(next()?, u16::MAX)?;
    let algorithm = values::choice(next()?, &BundleAlgorithm::NAMES)?;
    values::choice(next()?, &[("ofport", ())])?;
    let to = is_load.then(|| values::slice(next()?)).transpose()?;
    values::choice(next()?, &[("members", ()), ("slaves", ())])?;
    let members = operands.map(|port| values::port(port.trim_matches(['[', ']']), ports));
    Ok(Action::Bundle(Box::new(Bundle {
        fields,
        basis,
        algorithm,
        members: (members.take(2 * actions::MAX_ITEMS)).collect::<Parsed<_>>()?,
        to,
    })))
}

pub(super) fn write_bundle(f: &mut Formatter<'_>, it: &Bundle, names: PortNames) -> fmt::Result {
    let mut options = Options::open(f, it.to.map_or("bundle", |_| "bundle_load"));
    options.item(values::name_of(it.fields, &HashFields::NAMES));
    options.item(it.basis);
    options.item(values::name_of(it.algorithm, &BundleAlgorithm::NAMES));
    options.item("ofport");
    if let Some(to) = it.to {
        options.item(to);
    }
    let members = Vec::from_iter(it.members.iter().map(|&port| names.port(port)));
    options.item(format_args!("members:{}", members.join(",")));
    options.close()
}

pub(super) fn sample<'a>(item: Item<'a>, ports: &Ports) -> Parsed<'a, Action> {
    let mut it = Sample::default();
    for option in Items(item.value) {
        let option = option?;
        match option.key {
            "probability" => it.probability = option.number(u16::MAX)?,
            "collector_set_id" => it.collector_set = option.number(u32::MAX)?,
            "obs_domain_id" => it.obs_domain = option.number(u32::MAX)?,
            "obs_point_id" => it.obs_point = option.number(u32::MAX)?,
            "sampling_port" => it.port = Some(values::port(option.required()?, ports)?),
            "ingress" => it.direction = option.bare().and(Ok(Some(SampleDirection::Ingress)))?,
            "egress" => it.direction = option.bare().and(Ok(Some(SampleDirection::Egress)))?,
            _ => {
                return Err(option.unknown(
                    "probability collector_set_id obs_domain_id obs_point_id sampling_port \
                     ingress egress",
                ));
            }
        }
    }
    it.port.take_if(|port| *port == OfPort::ANY);
    Ok(Action::Sample(it))
}

pub(super) fn write_sample(f: &mut Formatter<'_>, it: &Sample, names: PortNames) -> fmt::Result {
    let mut options = Options::open(f, "sample");
    options.some("probability", Some(it.probability));
    options.some("collector_set_id", Some(it.collector_set));
    options.some("obs_domain_id", Some(it.obs_domain));
    options.some("obs_point_id", Some(it.obs_point));
    options.some("sampling_port", it.port.map(|port| names.port(port)));
    options.flag("ingress", it.direction == Some(SampleDirection::Ingress));
    options.flag("egress", it.direction == Some(SampleDirection::Egress));
    options.close()
}
