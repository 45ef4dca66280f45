//! Gives the ports of a command line their OpenFlow numbers and names.

use std::collections::HashSet;

use weir_switch::{OfPort, PortError, Ports};

use super::spec::PortSpec;

/// The most ports of the switch.
pub const MAX_PORTS: usize = 8192;

/// The port table, with ids in the order of `specs`.
///
/// A port without `ofport=` has its place in the list, so that no number depends on another port's
/// option. Only if another has asked for that does it take a number beyond the list.
pub fn port_table(specs: &[PortSpec]) -> Result<Ports, String> {
    let asked = HashSet::<_>::from_iter(specs.iter().filter_map(|spec| spec.ofport));
    let is_free = |number: &OfPort| !asked.contains(number);
    let last = specs.len().min(OfPort::MAX.0.into()) as u16;
    let mut beyond = (last + 1..=OfPort::MAX.0).map(OfPort).filter(is_free);
    let mut ports = Ports::default().passive(PortSpec::are_mirrors(specs));
    for (spec, place) in specs.iter().zip((1..=last).map(OfPort)) {
        let number = (spec.ofport.or(Some(place).filter(is_free)))
            .or_else(|| beyond.next())
            .ok_or_else(|| PortError::TooManyPorts.to_string())?;
        (ports.add_with(&spec.name(number), Some(number), spec.settings())).map_err(|error| {
            match error {
                PortError::NameTaken(name) => {
                    format!("two ports are called {name}; name one with --port NAME=SPEC")
                }
                PortError::NumberTaken(number) => format!("two ports have ofport={number}"),
                other => format!("{}: {other}", spec.text),
            }
        })?;
    }
    Ok(ports)
}

#[cfg(test)]
mod tests {
    use weir_switch::PortId;

    use super::*;

    fn numbered(specs: &str) -> Result<String, String> {
        let specs = Vec::from_iter(specs.split(' ').map(|spec| spec.parse().unwrap()));
        let ports = port_table(&specs)?;
        let show = |id| {
            format!(
                "{}={}",
                ports.names()[PortId::index(id)],
                ports.number(id).unwrap()
            )
        };
        Ok(Vec::from_iter(ports.ids().map(show)).join(" "))
    }

    #[test]
    fn a_port_has_the_number_that_it_asks_for_or_else_its_place() {
        for (specs, expected) in [
            ("null a=null null", Ok("p1=1 a=2 p3=3")),
            ("null,ofport=9 null", Ok("p9=9 p2=2")),
            ("a=null b=null,ofport=1 c=null,ofport=4", Ok("a=5 b=1 c=4")),
            (
                "a=null,ofport=3 b=null,ofport=3",
                Err("two ports have ofport=3"),
            ),
        ] {
            assert_eq!(
                numbered(specs),
                expected.map(Into::into).map_err(Into::into)
            );
        }
    }
}
