//! A whole rule set: the rules that can be honoured, and the reason for each that cannot.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::Path;
use std::sync::Arc;

use weir_datasets::Reputation;
use weir_protocols::EveFormat;
use weir_text::{Diagnostic, Line, Source};

use crate::classification::Classes;
use crate::datasets::Catalog;
use crate::error::ParseError;
use crate::files::{self, LoadError, Role};
use crate::overrides::{Outcome, Overrides, begins_override};
use crate::references::Systems;
use crate::statements::statements;
use crate::variables::Sets;
use crate::{LoadOptions, LoadReport, Rule, Variables, Warning, futile, keywords, parse};

/// Rules from any number of files. No two have the same `gid` and `sid`.
#[derive(Debug, Default)]
pub struct RuleSet {
    /// In the order read.
    pub rules: Vec<Rule>,
    /// The lines that were left out, up to [`MAX_SKIPPED`](Self::MAX_SKIPPED) of them.
    pub skipped: Vec<Skipped>,
}

/// A rule that was left out, or a line of `threshold.config` that cannot be honoured.
#[derive(Clone, Debug)]
pub struct Skipped {
    /// Its `sid`, if that much could be read.
    pub sid: Option<u32>,
    /// Where it is, and what is wrong.
    pub diagnostic: Diagnostic,
}

impl RuleSet {
    /// The most skipped lines that are listed. A file that holds no rules at all has millions.
    pub const MAX_SKIPPED: usize = 20_000;

    /// Reads rule files, folders of them and `.tar.gz` archives. A `classification.config` or a
    /// `threshold.config` among them, or inside them, applies to all of the rules.
    pub fn load(paths: &[impl AsRef<Path>], variables: &Variables) -> Result<Self, LoadError> {
        Ok(Self::load_with_report(paths, variables)?.0)
    }

    /// As [`load`](Self::load), and tells what else it found.
    pub fn load_with_report(
        paths: &[impl AsRef<Path>],
        variables: &Variables,
    ) -> Result<(Self, LoadReport), LoadError> {
        Self::load_with(paths, variables, &LoadOptions::default())
    }

    /// The same, with all that the files do not say.
    pub fn load_with(
        paths: &[impl AsRef<Path>],
        variables: &Variables,
        options: &LoadOptions,
    ) -> Result<(Self, LoadReport), LoadError> {
        let mut sources = Vec::new();
        for path in paths {
            sources.extend(files::read(path.as_ref())?);
        }
        for (role, paths) in [
            (Role::Classifications, options.classifications.as_slice()),
            (Role::Thresholds, options.thresholds.as_slice()),
            (Role::Categories, options.categories.as_slice()),
            (Role::Scores, options.scores.as_slice()),
        ] {
            for path in paths {
                sources.push((role, Source::read(path)?));
            }
        }
        let having = |role| {
            let files = sources.iter().filter(move |file| file.0 == role);
            files.map(|file| &file.1)
        };
        let mut reader = Reader::new(variables, options);
        if let Some(path) = options
            .reference_systems
            .as_ref()
            .filter(|_| options.keeps_references)
        {
            reader.systems.read(&Source::read(path)?)?;
        }
        having(Role::Classifications).try_for_each(|source| reader.read_classes(source))?;
        having(Role::Categories)
            .try_for_each(|it| reader.read_iprep(it, Reputation::read_category))?;
        having(Role::Scores).try_for_each(|it| reader.read_iprep(it, Reputation::read_score))?;
        for source in having(Role::Rules) {
            reader.catalog.enter(Path::new(source.name()));
            reader.read_rules(source);
        }
        having(Role::Thresholds).try_for_each(|source| reader.read_overrides(source))?;
        Ok(reader.finish())
    }

    /// Reads the rules of one text.
    pub fn parse(source: &Source, variables: &Variables) -> Self {
        let options = LoadOptions::default();
        let mut reader = Reader::new(variables, &options);
        reader.read_rules(source);
        reader.set
    }
}

struct Reader<'a> {
    set: RuleSet,
    report: LoadReport,
    sets: Sets<'a>,
    classes: Classes,
    systems: Systems,
    catalog: Catalog<'a>,
    overrides: Overrides,
    /// The `sid` of each rule that was left out by its `requires`.
    unmet: Vec<u32>,
    /// Each rule's index, file and line, by its `gid` and `sid`.
    places: HashMap<(u32, u32), (usize, &'a str, usize)>,
}

impl<'a> Reader<'a> {
    fn new(variables: &'a Variables, options: &'a LoadOptions) -> Self {
        Self {
            set: RuleSet::default(),
            report: LoadReport::default(),
            sets: Sets::new(variables),
            classes: Classes::default(),
            systems: Systems::default(),
            catalog: Catalog::new(options),
            overrides: Overrides::default(),
            unmet: Vec::new(),
            places: HashMap::new(),
        }
    }

    fn read_classes(&mut self, source: &Source) -> Result<(), LoadError> {
        for (number, text) in statements(source, |line| line.starts_with("config")) {
            let (file, text) = (source.name(), &*text);
            let line = Line { file, number, text };
            (self.classes.define(line.text)).map_err(|error| Box::new(error.in_line(&line)))?;
        }
        Ok(())
    }

    fn read_iprep(
        &self,
        source: &Source,
        read: fn(&Reputation, &str) -> Result<(), &'static str>,
    ) -> Result<(), LoadError> {
        for line in weir_datasets::entries(source) {
            read(&self.catalog.reputation, line.text)
                .map_err(|cause| Box::new(line.error(0..line.text.len(), cause)))?;
        }
        Ok(())
    }

    fn read_rules(&mut self, source: &'a Source) {
        let mut count = 0;
        for (number, text) in statements(source, parse::begins_rule) {
            let (file, text) = (source.name(), &*text);
            let added = parse::rule(text, &mut self.sets, &self.classes, &mut self.catalog)
                .map(|rule| self.annotate(rule, text))
                .and_then(|rule| self.add(rule, file, number, text));
            match added {
                Ok(()) => {}
                Err(_) if self.is_for_another_engine(text) => {
                    self.unmet.push(parse::sid(text).unwrap_or(0))
                }
                Err(error) => self.skip(error, &Line { file, number, text }),
            }
            count += 1;
        }
        self.report.files.push((source.name().to_owned(), count));
    }

    /// Keeps as much of its `text` with a rule as its alerts will show.
    fn annotate(&self, mut rule: Rule, text: &str) -> Rule {
        let (options, signature) = (self.catalog.options, Arc::make_mut(&mut rule.signature));
        signature.text = options.keeps_text.then(|| text.into());
        if options.keeps_references {
            signature.references = self.systems.urls(text);
        }
        rule
    }

    /// Such a rule may have anything in it, and Suricata 8 does not hold that against it.
    fn is_for_another_engine(&self, text: &str) -> bool {
        let format = self.catalog.options.format;
        let is_unmet = |value: &str| !keywords::is_met(value.trim_end_matches(')'), format);
        format == EveFormat::V8 && parse::values(text, "requires").any(is_unmet)
    }

    /// Of two rules with one `sid`, the later revision stays, or else the first.
    fn add<'t>(
        &mut self,
        rule: Rule,
        file: &'a str,
        number: usize,
        text: &'t str,
    ) -> Result<(), ParseError<'t>> {
        let (sid, rules) = (rule.signature.sid, &mut self.set.rules);
        match self.places.entry((rule.signature.gid, sid)) {
            Entry::Vacant(place) => {
                place.insert((rules.len(), file, number));
                rules.push(rule);
            }
            Entry::Occupied(mut place) => {
                let &(index, other_file, other_line) = place.get();
                if rule.signature.rev <= rules[index].signature.rev {
                    let at = text.rmatches("sid").next().unwrap_or(text);
                    let cause = format!("sid {sid} is already used at {other_file}:{other_line}");
                    return Err(ParseError::new(at, cause).with_help(
                        "give it another `sid`, or a higher `rev` to replace that rule",
                    ));
                }
                place.insert((index, file, number));
                rules[index] = rule;
            }
        }
        Ok(())
    }

    fn skip(&mut self, error: ParseError<'_>, line: &Line<'_>) {
        self.report.skipped += 1;
        if self.set.skipped.len() < RuleSet::MAX_SKIPPED {
            self.set.skipped.push(Skipped {
                sid: parse::sid(line.text),
                diagnostic: error.in_line(line),
            });
        }
    }

    fn read_overrides(&mut self, source: &Source) -> Result<(), LoadError> {
        let (mut count, mut first) = (0, None);
        for (number, text) in statements(source, begins_override) {
            let file = source.name();
            let text = text.split('#').next().unwrap_or_default().trim_end();
            let line = Line { file, number, text };
            match self.overrides.add(line.text, &mut self.sets) {
                Err(error) => return Err(Box::new(error.in_line(&line)).into()),
                Ok(Outcome::Unsupported(error)) => self.skip(error, &line),
                Ok(Outcome::Taken((gid, sid @ 1..))) if !self.places.contains_key(&(gid, sid)) => {
                    count += 1;
                    first.get_or_insert_with(|| {
                        let cause =
                            format!("no rule {gid}:{sid} is loaded, so this line does nothing");
                        line.error(0..line.text.len(), cause)
                    });
                }
                Ok(Outcome::Taken(_)) => {}
            }
        }
        let warning = first.map(|first| Warning::UnknownRules { count, first });
        self.report.warnings.extend(warning);
        Ok(())
    }

    fn finish(mut self) -> (RuleSet, LoadReport) {
        (self.report.warnings).extend(self.overrides.apply(&mut self.set.rules));
        self.report.warnings.extend(self.sets.unused_variables());
        self.report.warnings.extend(self.catalog.warnings);
        (self.report.warnings).extend(futile::warnings(&self.set.rules, self.catalog.options));
        if !self.unmet.is_empty() {
            (self.report.warnings).push(Warning::RequirementsUnmet { sids: self.unmet });
        }
        (self.set, self.report)
    }
}
