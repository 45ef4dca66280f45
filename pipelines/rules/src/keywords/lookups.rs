//! `dataset`, `datarep` and `iprep`.

use std::sync::Arc;

use weir_datasets::{Dataset, Declaration, Format, MAX_SCORE, Type};

use super::keyword::Keyword;
use crate::builder::RuleBuilder;
use crate::datasets::Catalog;
use crate::error::{ParseError, Parsed, fail};
use crate::lookup::Ends;
use crate::value::{leading_items, number, one_of, setting, size, unexpected};
use crate::{Check, Comparison, Lookup, ReputationTest, SetCommand, Step};

const COMMANDS: &[(&str, SetCommand)] = &[
    ("isset", SetCommand::IsSet),
    ("isnotset", SetCommand::IsNotSet),
    ("set", SetCommand::Set),
    ("unset", SetCommand::Unset),
];

const ENDS: &[(&str, Ends)] = &[
    ("src", Ends::Source),
    ("dst", Ends::Destination),
    ("any", Ends::Either),
    ("both", Ends::Both),
];

#[derive(Clone, Copy, Default, PartialEq)]
enum Layout {
    #[default]
    Csv,
    Json,
    Ndjson,
}

const LAYOUTS: &[(&str, Layout)] = &[
    ("csv", Layout::Csv),
    ("json", Layout::Json),
    ("ndjson", Layout::Ndjson),
];

/// What follows a set's name.
#[derive(Default)]
struct Options<'a> {
    kind: Option<Type>,
    load: Option<&'a str>,
    save: Option<&'a str>,
    memcap: Option<u64>,
    layout: Layout,
    value_key: Option<&'a str>,
    array_key: &'a str,
    context_key: Option<&'a str>,
    remove_key: bool,
    subdomains: bool,
}

impl<'a> Options<'a> {
    fn parse(items: &[&'a str]) -> Parsed<'a, Self> {
        let mut options = Self::default();
        for item in items {
            match setting(item) {
                ("remove_key", "") => options.remove_key = true,
                (_, "") => return Err(unexpected(item)),
                ("type", name) => options.kind = Some(one_of(name, &Type::NAMED)?),
                ("load", path) => options.load = Some(path),
                ("save", path) => options.save = Some(path),
                ("state", path) => (options.load, options.save) = (Some(path), Some(path)),
                ("memcap", bytes) => options.memcap = Some(size(bytes)?),
                // The table grows by itself.
                ("hashsize", count) => _ = size(count)?,
                ("format", name) => options.layout = one_of(name, LAYOUTS)?,
                ("value_key", key) => options.value_key = Some(key),
                ("array_key", key) => options.array_key = key,
                ("context_key", key) => options.context_key = Some(key),
                ("match", "subdomain") => options.subdomains = true,
                _ => return Err(unexpected(item)),
            }
        }
        Ok(options)
    }

    fn format(&self, at: &'a str) -> Parsed<'a, Format> {
        match (self.layout, self.value_key) {
            (Layout::Csv, None) if self.context_key.is_none() => Ok(Format::Csv),
            (Layout::Csv, _) => fail(at, "keys need `format json` or `format ndjson`"),
            _ if self.save.is_some() => fail(at, "a set in JSON cannot be saved"),
            (_, None) => fail(at, "a set in JSON needs a `value_key`"),
            (layout, Some(key)) => Ok(Format::Json {
                value_key: key.into(),
                array_key: (layout == Layout::Json).then(|| self.array_key.into()),
                remove_key: self.remove_key,
            }),
        }
    }

    /// The set that has this name, which the first rule to name it declares.
    fn set(&self, name: &'a str, catalog: &mut Catalog<'_>) -> Parsed<'a, Arc<Dataset>> {
        if let Some(path) = self.save.filter(|_| catalog.options.forbids_saving) {
            return fail(path, "`datasets.rules.allow-write` lets no rule save a set");
        }
        let (format, folders) = (self.format(name)?, catalog.folders());
        let save = self.save.map(|path| folders.writable(path)).transpose();
        let files = save.and_then(|save| match self.load {
            Some(path) if self.load != self.save => Ok((Some(folders.existing(path)?), save)),
            state => Ok((state.and(save.clone()), save)),
        });
        let files = files.map_err(|error| error.to_string());
        let set = match (catalog.get(name), self.kind) {
            (Some(set), _) => set.and_then(|set| {
                let old = set.declaration();
                let (load, save) = files?;
                let differs = self.kind.is_some_and(|kind| kind != old.kind)
                    || load.is_some() && load != old.load
                    || save.is_some() && save != old.save;
                match differs {
                    true => Err(format!(
                        "`{name}` is already declared with another type or file"
                    )),
                    false => Ok(set),
                }
            }),
            (None, None) => Err(format!("the first rule to name `{name}` gives its `type`")),
            (None, Some(kind)) => {
                let declaration = files.map(|(load, save)| Declaration {
                    name: name.into(),
                    kind,
                    load,
                    save,
                    format,
                    memcap: catalog.memcap(self.memcap.map(|it| it as usize)),
                });
                catalog.declare(name, declaration)
            }
        };
        set.map_err(|cause| ParseError::new(name, cause))
    }
}

fn look_up<'a>(
    builder: &mut RuleBuilder<'a>,
    keyword: &'a str,
    (name, command): (&'a str, SetCommand),
    options: &[&'a str],
    catalog: &mut Catalog<'_>,
) -> Parsed<'a> {
    builder.need_sticky(keyword)?;
    let options = Options::parse(options)?;
    if name.is_empty() || name.contains(char::is_whitespace) {
        return fail(name, "a set's name is one word");
    }
    let set = options.set(name, catalog)?;
    let only_reads = matches!(command, SetCommand::IsSet | SetCommand::IsNotSet);
    if options.subdomains && !(only_reads && set.declaration().kind == Type::String) {
        return fail(
            name,
            "`match subdomain` is for `isset` or `isnotset` on strings",
        );
    }
    builder.push(Step::Lookup(Box::new(Lookup {
        set,
        command,
        subdomains: options.subdomains,
        context_key: options.context_key.map(Into::into),
    })));
    Ok(())
}

pub(super) fn dataset<'a>(
    builder: &mut RuleBuilder<'a>,
    keyword: Keyword<'a>,
    catalog: &mut Catalog<'_>,
) -> Parsed<'a> {
    let ([command, name], options) = leading_items(keyword.value, "COMMAND,NAME,type TYPE")?;
    let command = one_of(command, COMMANDS)?;
    look_up(builder, keyword.name, (name, command), &options, catalog)
}

pub(super) fn datarep<'a>(
    builder: &mut RuleBuilder<'a>,
    keyword: Keyword<'a>,
    catalog: &mut Catalog<'_>,
) -> Parsed<'a> {
    let ([name, operator, score], options) =
        leading_items(keyword.value, "NAME,OPERATOR,VALUE,type TYPE,load FILE")?;
    let test = Comparison::with_operator(operator, number::<u16>(score)?.into())?;
    let command = SetCommand::Score(test);
    look_up(builder, keyword.name, (name, command), &options, catalog)
}

pub(super) fn iprep<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { value, .. }: Keyword<'a>,
    catalog: &mut Catalog<'_>,
) -> Parsed<'a> {
    let ([ends, name, operator], rest) =
        leading_items(value, "src|dst|any|both,CATEGORY,OPERATOR,SCORE")?;
    let score = match (operator, &rest[..]) {
        ("isset", []) => Some(Comparison::with_operator(">=", 0)?),
        ("isnotset", []) => None,
        (_, &[score]) if number::<u8>(score)? > MAX_SCORE => {
            return fail(score, format!("a score is from 0 to {MAX_SCORE}"));
        }
        (_, &[score]) => Some(Comparison::with_operator(operator, number(score)?)?),
        _ => return fail(operator, "write `isset`, `isnotset` or OPERATOR,SCORE"),
    };
    let Some(category) = catalog.reputation.category(name) else {
        return Err(
            ParseError::new(name, format!("no category is named `{name}`"))
                .with_help("give the categories file and the reputation files with --rules"),
        );
    };
    builder.checks.push(Check::Reputation(ReputationTest {
        scores: catalog.reputation.clone(),
        category,
        ends: one_of(ends, ENDS)?,
        score,
    }));
    Ok(())
}
