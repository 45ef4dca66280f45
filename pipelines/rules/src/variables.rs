//! Rule variables, and the lists of addresses and ports that use them.

use std::collections::HashMap;

use crate::error::{ParseError, Parsed, fail};
use crate::ranges::{Addresses, Ports, Ranges, Span, address_span, port_span};
use crate::value::{negation, unquoted};

/// Lists, negations and variables may nest this deep.
const MAX_NESTING: usize = 32;

const DEFAULTS: [(&str, &str); 24] = [
    ("HOME_NET", "[192.168.0.0/16,10.0.0.0/8,172.16.0.0/12]"),
    ("EXTERNAL_NET", "!$HOME_NET"),
    ("AIM_SERVERS", "$EXTERNAL_NET"),
    ("DC_SERVERS", "$HOME_NET"),
    ("DNP3_CLIENT", "$HOME_NET"),
    ("DNP3_SERVER", "$HOME_NET"),
    ("DNS_SERVERS", "$HOME_NET"),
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
    ("SSH_PORTS", "22"),
    ("TEREDO_PORTS", "3544"),
    ("VXLAN_PORTS", "4789"),
];

/// The values of `$HOME_NET` and the like. Each is a valid set of addresses or of ports.
#[derive(Clone, Debug)]
pub struct Variables(HashMap<String, String>);

/// Why a `NAME=VALUE` was refused.
#[derive(Debug, thiserror::Error)]
#[error("bad variable `{}`: {}", weir_text::Printable(.assignment), weir_text::Printable(.cause))]
pub struct VariableError {
    assignment: String,
    cause: String,
}

impl Default for Variables {
    fn default() -> Self {
        Self(
            DEFAULTS
                .map(|(name, value)| (name.into(), value.into()))
                .into(),
        )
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
            variables.0.insert(name.into(), value.into());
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
}

/// Turns the text of a rule's header into sets. Equal texts share one set.
pub(crate) struct Sets<'v> {
    addresses: Resolver<'v, { u128::MAX }>,
    ports: Resolver<'v, 65535>,
}

impl<'v> Sets<'v> {
    pub fn new(variables: &'v Variables) -> Self {
        Self {
            addresses: Resolver::new(variables, address_span),
            ports: Resolver::new(variables, port_span),
        }
    }

    pub fn addresses<'a>(&mut self, text: &'a str) -> Parsed<'a, Addresses> {
        self.addresses.resolve(text)
    }

    pub fn ports<'a>(&mut self, text: &'a str) -> Parsed<'a, Ports> {
        self.ports.resolve(text)
    }
}

/// The trimmed items between the commas that stand outside brackets.
pub(crate) fn list_items(list: &str) -> impl Iterator<Item = &str> {
    let mut open = 0;
    let ends_item = move |c| {
        open += i32::from(c == '[') - i32::from(c == ']');
        c == ',' && open == 0
    };
    list.split(ends_item).map(str::trim)
}

struct Resolver<'v, const MAX: u128> {
    variables: &'v Variables,
    single: fn(&str) -> Parsed<'_, Span>,
    known: HashMap<String, Ranges<MAX>>,
}

/// What a list names and what it excludes. An exclusion at any depth applies to the whole list.
#[derive(Default)]
struct Terms {
    named: Vec<Span>,
    excluded: Vec<Span>,
    expansions: usize,
}

impl<'v, const MAX: u128> Resolver<'v, MAX> {
    fn new(variables: &'v Variables, single: fn(&str) -> Parsed<'_, Span>) -> Self {
        Self {
            variables,
            single,
            known: HashMap::new(),
        }
    }

    fn resolve<'a>(&mut self, text: &'a str) -> Parsed<'a, Ranges<MAX>> {
        if let Some(set) = self.known.get(text) {
            return Ok(set.clone());
        }
        let set = self.set(text, 0, &mut 0)?;
        if set.spans().is_empty() {
            return Err(
                ParseError::new(text, format!("`{text}` excludes everything"))
                    .with_help("a negated variable must not be `any`; change it with --var"),
            );
        }
        self.known.insert(text.into(), set.clone());
        Ok(set)
    }

    fn set<'a>(
        &self,
        text: &'a str,
        depth: usize,
        expansions: &mut usize,
    ) -> Parsed<'a, Ranges<MAX>> {
        let mut terms = Terms {
            expansions: *expansions,
            ..Terms::default()
        };
        self.gather_list(text, depth, &mut terms)?;
        *expansions = terms.expansions;
        if terms.named.is_empty() {
            terms.named.push((0, MAX));
        }
        Ok(Ranges::from_spans(terms.named).without(&terms.excluded))
    }

    fn gather_list<'a>(&self, list: &'a str, depth: usize, terms: &mut Terms) -> Parsed<'a> {
        if depth > MAX_NESTING {
            return fail(list, "lists or variables nest too deeply");
        }
        list_items(list).try_for_each(|item| self.gather(item, depth + 1, terms))
    }

    fn gather<'a>(&self, item: &'a str, depth: usize, terms: &mut Terms) -> Parsed<'a> {
        if let (true, negated) = negation(item) {
            let excluded = self.set(negated, depth, &mut terms.expansions)?;
            terms.excluded.extend(excluded.spans());
        } else if let Some(opened) = item.strip_prefix('[') {
            let Some(list) = opened.strip_suffix(']') else {
                return fail(item, "the closing `]` is missing");
            };
            self.gather_list(list, depth, terms)?;
        } else if let Some(name) = item.strip_prefix('$') {
            let Some(value) = self.variables.0.get(name) else {
                return Err(ParseError::new(item, format!("`{item}` is not defined"))
                    .with_help(format!("define it with --var {name}=VALUE")));
            };
            terms.expansions += 1;
            if depth >= MAX_NESTING - 2 || terms.expansions > MAX_NESTING * MAX_NESTING {
                return fail(
                    item,
                    format!("`{item}` is defined in terms of itself, or nests too deeply"),
                );
            }
            let within = self.gather_list(value, depth, terms);
            within.map_err(|error| ParseError {
                at: item,
                cause: error.cause,
                help: error.help,
            })?;
        } else if item.eq_ignore_ascii_case("any") {
            terms.named.push((0, MAX));
        } else {
            terms.named.push((self.single)(item)?);
        }
        Ok(())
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
