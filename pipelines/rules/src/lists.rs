//! Lists of addresses or ports, with their negations and variables.
//!
//! Each variable is read once, however many lists use it.

use std::collections::HashMap;

use crate::error::{ParseError, Parsed, fail};
use crate::ranges::{Ranges, Span};
use crate::value::negation;

/// Lists, negations and variables may nest this deep.
const MAX_NESTING: usize = 32;
/// The most ranges that variables may bring into one list.
const MAX_EXPANDED: usize = 1 << 20;

/// The trimmed items between the commas that stand outside brackets.
pub(crate) fn list_items(list: &str) -> impl Iterator<Item = &str> {
    let mut open = 0;
    let ends_item = move |c| {
        open += i32::from(c == '[') - i32::from(c == ']');
        c == ',' && open == 0
    };
    list.split(ends_item).map(str::trim)
}

/// Adds what one address, network, port or range names.
type ItemReader = for<'a> fn(&'a str, &mut Vec<Span>) -> Parsed<'a>;

pub(crate) struct Resolver<'v, const MAX: u128> {
    variables: &'v HashMap<String, String>,
    single: ItemReader,
    known: HashMap<String, Ranges<MAX>>,
    /// What each variable that has been used names, and what it excludes.
    expanded: HashMap<&'v str, [Ranges<MAX>; 2]>,
    /// How many more ranges variables may bring into the present list.
    budget: usize,
}

/// What a list names and what it excludes. An exclusion at any depth applies to the whole list.
#[derive(Default)]
struct Terms {
    named: Vec<Span>,
    excluded: Vec<Span>,
}

impl<'v, const MAX: u128> Resolver<'v, MAX> {
    pub fn new(variables: &'v HashMap<String, String>, single: ItemReader) -> Self {
        Self {
            variables,
            single,
            known: HashMap::new(),
            expanded: HashMap::new(),
            budget: 0,
        }
    }

    pub fn has_used(&self, variable: &str) -> bool {
        self.expanded.contains_key(variable)
    }

    pub fn resolve<'a>(&mut self, text: &'a str) -> Parsed<'a, Ranges<MAX>> {
        if let Some(set) = self.known.get(text) {
            return Ok(set.clone());
        }
        self.budget = MAX_EXPANDED;
        let set = self.set(text, 0)?;
        if set.spans().is_empty() {
            return Err(
                ParseError::new(text, format!("`{text}` excludes everything"))
                    .with_help("a negated variable must not be `any`; change it with --var"),
            );
        }
        self.known.insert(text.into(), set.clone());
        Ok(set)
    }

    fn set<'a>(&mut self, text: &'a str, depth: usize) -> Parsed<'a, Ranges<MAX>> {
        let mut terms = Terms::default();
        self.gather_list(text, depth, &mut terms)?;
        if terms.named.is_empty() {
            terms.named.push((0, MAX));
        }
        let set = Ranges::from_spans(terms.named).without(&terms.excluded);
        Ok(set.written_with_negation(!terms.excluded.is_empty()))
    }

    fn gather_list<'a>(&mut self, list: &'a str, depth: usize, terms: &mut Terms) -> Parsed<'a> {
        if depth > MAX_NESTING {
            return fail(list, "lists or variables nest too deeply");
        }
        // Scripts that write lists leave a comma at the end.
        let list = list.trim_end().strip_suffix(',').unwrap_or(list);
        list_items(list).try_for_each(|item| self.gather(item, depth + 1, terms))
    }

    fn gather<'a>(&mut self, item: &'a str, depth: usize, terms: &mut Terms) -> Parsed<'a> {
        if let (true, negated) = negation(item) {
            terms.excluded.extend(self.set(negated, depth)?.spans());
        } else if let Some(opened) = item.strip_prefix('[') {
            let Some(list) = opened.strip_suffix(']') else {
                return fail(item, "the closing `]` is missing");
            };
            self.gather_list(list, depth, terms)?;
        } else if item.starts_with('$') {
            let [named, excluded] = self.variable(item, depth)?;
            let size = named.spans().len() + excluded.spans().len();
            let Some(left) = self.budget.checked_sub(size) else {
                let cause =
                    format!("variables bring more than {MAX_EXPANDED} ranges into this list");
                return fail(item, cause);
            };
            self.budget = left;
            terms.named.extend(named.spans());
            terms.excluded.extend(excluded.spans());
        } else if item.eq_ignore_ascii_case("any") {
            terms.named.push((0, MAX));
        } else {
            (self.single)(item, &mut terms.named)?;
        }
        Ok(())
    }

    fn variable<'a>(&mut self, item: &'a str, depth: usize) -> Parsed<'a, [Ranges<MAX>; 2]> {
        let Some((name, value)) = self.variables.get_key_value(&item[1..]) else {
            return Err(ParseError::new(item, format!("`{item}` is not defined"))
                .with_help(format!("define it with --var {}=VALUE", &item[1..])));
        };
        if let Some(known) = self.expanded.get(name.as_str()) {
            return Ok(known.clone());
        }
        if depth >= MAX_NESTING - 2 {
            let cause = format!("`{item}` is defined in terms of itself, or nests too deeply");
            return fail(item, cause);
        }
        let mut terms = Terms::default();
        let gathered = self.gather_list(value, depth, &mut terms);
        gathered.map_err(|error| ParseError {
            at: item,
            cause: error.cause,
            help: error.help,
        })?;
        let sets = [terms.named, terms.excluded].map(Ranges::from_spans);
        self.expanded.insert(name, sets.clone());
        Ok(sets)
    }
}
