//! Rule variables, and the sets of addresses and ports that rules make of them.

use std::collections::{BTreeSet, HashMap};

use crate::Warning;
use crate::error::Parsed;
use crate::lists::Resolver;
use crate::ranges::{Addresses, Family, Ports, address_spans, port_spans};
use crate::value::unquoted;

/// These say where tunnels are opened, whether or not a rule has them.
const TUNNEL_PORTS: [&str; 3] = ["GENEVE_PORTS", "TEREDO_PORTS", "VXLAN_PORTS"];

const DEFAULTS: [(&str, &str); 27] = [
    ("HOME_NET", "[192.168.0.0/16,10.0.0.0/8,172.16.0.0/12]"),
    ("EXTERNAL_NET", "!$HOME_NET"),
    ("AIM_SERVERS", "$EXTERNAL_NET"),
    ("DC_SERVERS", "$HOME_NET"),
    ("DNP3_CLIENT", "$HOME_NET"),
    ("DNP3_SERVER", "$HOME_NET"),
    ("DNS_SERVERS", "$HOME_NET"),
    ("ENIP_CLIENT", "$HOME_NET"),
    ("ENIP_SERVER", "$HOME_NET"),
    ("HTTP_SERVERS", "$HOME_NET"),
    ("MODBUS_CLIENT", "$HOME_NET"),
    ("MODBUS_SERVER", "$HOME_NET"),
    ("SMTP_SERVERS", "$HOME_NET"),
    ("SQL_SERVERS", "$HOME_NET"),
    ("TELNET_SERVERS", "$HOME_NET"),
    ("DNP3_PORTS", "20000"),
    ("FILE_DATA_PORTS", "[$HTTP_PORTS,110,143]"),
    ("FTP_PORTS", "21"),
    ("GENEVE_PORTS", "6081"),
    ("HTTP_PORTS", "80"),
    ("MODBUS_PORTS", "502"),
    ("ORACLE_PORTS", "1521"),
    ("SHELLCODE_PORTS", "!80"),
    ("SIP_PORTS", "[5060,5061]"),
    ("SSH_PORTS", "22"),
    ("TEREDO_PORTS", "3544"),
    ("VXLAN_PORTS", "4789"),
];

/// The values of `$HOME_NET` and the like. Each is a valid set of addresses or of ports.
#[derive(Clone, Debug)]
pub struct Variables {
    values: HashMap<String, String>,
    /// The names that were given a value, in order.
    given: Vec<String>,
}

/// Why a `NAME=VALUE` was refused.
#[derive(Debug, thiserror::Error)]
#[error("bad variable `{}`: {}", weir_text::Printable(.assignment), weir_text::Printable(.cause))]
pub struct VariableError {
    assignment: String,
    cause: String,
}

impl VariableError {
    /// The `NAME=VALUE` that was refused.
    pub fn assignment(&self) -> &str {
        &self.assignment
    }
}

impl Default for Variables {
    fn default() -> Self {
        Self {
            values: (DEFAULTS.map(|(name, value)| (name.into(), value.into()))).into(),
            given: Vec::new(),
        }
    }
}

impl Variables {
    /// The defaults, changed by each `NAME=VALUE`. A value may use any other variable.
    pub fn with(assignments: &[impl AsRef<str>]) -> Result<Self, VariableError> {
        let refuse = |assignment: &str, cause: String| VariableError {
            assignment: assignment.into(),
            cause,
        };
        let (mut variables, mut given) = (Self::default(), Vec::new());
        for assignment in assignments.iter().map(AsRef::as_ref) {
            let Some((name, value)) = assignment.split_once('=') else {
                return Err(refuse(assignment, "write NAME=VALUE".into()));
            };
            let (name, value) = (name.trim().trim_start_matches('$'), unquoted(value.trim()));
            variables.values.insert(name.into(), value.into());
            variables.given.push(name.into());
            given.push((assignment, name, value));
        }
        let mut sets = Sets::new(&variables);
        for (assignment, name, value) in given {
            let checked = match name.contains("PORT") {
                true => sets.ports(value).map(drop),
                false if DEFAULTS.iter().any(|d| d.0 == name) => sets.addresses(value).map(drop),
                false => sets
                    .ports(value)
                    .map(drop)
                    .or(sets.addresses(value).map(drop)),
            };
            checked.map_err(|error| refuse(assignment, error.cause))?;
        }
        Ok(variables)
    }

    /// The addresses that `$name` stands for, if it is a set of addresses.
    pub fn addresses(&self, name: &str) -> Option<Addresses> {
        Sets::new(self).addresses(&format!("${name}")).ok()
    }

    /// The ports that `$name` stands for, if it is a set of ports.
    pub fn ports(&self, name: &str) -> Option<Ports> {
        Sets::new(self).ports(&format!("${name}")).ok()
    }
}

/// Turns the text of a rule's header into sets. Equal texts share one set.
pub(crate) struct Sets<'v> {
    addresses: Resolver<'v, { u128::MAX }>,
    ports: Resolver<'v, 65535>,
    families: HashMap<(String, Family), Addresses>,
    variables: &'v Variables,
}

impl<'v> Sets<'v> {
    pub fn new(variables: &'v Variables) -> Self {
        Self {
            addresses: Resolver::new(&variables.values, address_spans),
            ports: Resolver::new(&variables.values, port_spans),
            families: HashMap::new(),
            variables,
        }
    }

    pub fn addresses<'a>(&mut self, text: &'a str) -> Parsed<'a, Addresses> {
        self.addresses.resolve(text)
    }

    pub fn ports<'a>(&mut self, text: &'a str) -> Parsed<'a, Ports> {
        self.ports.resolve(text)
    }

    /// The addresses of one family, or of both.
    pub fn addresses_of<'a>(
        &mut self,
        text: &'a str,
        family: Option<Family>,
    ) -> Parsed<'a, Addresses> {
        let both = self.addresses(text)?;
        let Some(family) = family else {
            return Ok(both);
        };
        let known = self.families.entry((text.into(), family));
        Ok(known.or_insert_with(|| both.of_family(family)).clone())
    }

    /// The variables that were given a value, and that no text so far has led to.
    pub fn unused_variables(&mut self) -> impl Iterator<Item = Warning> {
        for name in TUNNEL_PORTS {
            self.ports(&format!("${name}")).ok();
        }
        let is_used = |name: &str| self.addresses.has_used(name) || self.ports.has_used(name);
        let given = BTreeSet::from_iter(&self.variables.given);
        let unused = given.into_iter().filter(move |name| !is_used(name));
        unused.map(|name| {
            let distance = |known| (strsim::osa_distance(known, &name.to_uppercase()), known);
            let nearest = DEFAULTS.iter().map(|default| distance(default.0)).min();
            let similar = nearest.filter(|&(distance, known)| distance <= 2 && known != name);
            Warning::UnusedVariable {
                name: name.clone(),
                similar: similar.map(|(_, known)| known.to_owned()),
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::address_number;

    #[test]
    fn external_net_follows_a_changed_home_net() {
        let variables =
            Variables::with(&["HOME_NET=[1.0.0.0/8, ![1.2.0.0/16], fd00::/8]"]).unwrap();
        let external = Sets::new(&variables).addresses("$EXTERNAL_NET").unwrap();
        let is_external = |text: &str| external.contains(address_number(text.parse().unwrap()));
        assert!(is_external("10.0.0.1") && is_external("1.2.3.4") && is_external("2001:db8::1"));
        assert!(!is_external("1.1.1.1") && !is_external("fd00::1"));
    }

    #[test]
    fn a_list_of_exclusions_starts_from_everything() {
        let ports = Sets::new(&Variables::default())
            .ports("[!$HTTP_PORTS,!1024:]")
            .unwrap();
        assert_eq!(ports.spans(), [(0, 79), (81, 1023)]);
    }

    #[test]
    fn bad_assignments_name_their_cause() {
        for (assignment, cause) in [
            ("HOME_NET", "NAME=VALUE"),
            ("HOME_NET=10.0.0/8", "not an address"),
            ("HOME_NET=$EXTERNAL_NET", "nest"),
            ("A=[$A,$A,$A]", "nest"),
            ("HTTP_PORTS=99999", "out of range"),
            ("HTTP_PORTS=$NONE", "not defined"),
        ] {
            let error = Variables::with(&[assignment]).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
