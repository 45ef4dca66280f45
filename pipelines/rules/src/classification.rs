//! What each `classtype` means: the category and the severity of its alerts.

use std::collections::HashMap;
use std::sync::Arc;

use crate::Signature;
use crate::error::{ParseError, Parsed};
use crate::value::number;

/// The severity of a rule that has neither a `priority` nor a known class.
const DEFAULT_SEVERITY: u8 = 3;

/// The customary classes whose severity is another, for rules that come without a `classification.config`.
const STANDARD_CLASSES: [(u8, &str); 3] = [
    (
        1,
        "attempted-admin attempted-user command-and-control credential-theft domain-c2 exploit-kit \
         inappropriate-content policy-violation shellcode-detect successful-admin successful-user \
         targeted-activity trojan-activity unsuccessful-user web-application-attack",
    ),
    (
        2,
        "attempted-dos attempted-recon bad-unknown coin-mining default-login-attempt denial-of-service \
         external-ip-check misc-attack non-standard-protocol pup-activity rpc-portmap-decode \
         social-engineering successful-dos successful-recon-largescale successful-recon-limited \
         suspicious-filename-detect suspicious-login system-call-detect \
         unusual-client-port-connection web-application-activity",
    ),
    (4, "tcp-connection"),
];

/// A priority as a severity. Those beyond 255 are all the least severe.
pub(crate) fn severity(text: &str) -> Parsed<'_, u8> {
    Ok(number::<u32>(text)?.try_into().unwrap_or(u8::MAX))
}

/// Each class's description and severity, by its name in lower case.
pub(crate) struct Classes(HashMap<String, (Arc<str>, u8)>);

impl Default for Classes {
    fn default() -> Self {
        let class = |name: &str, severity| (name.into(), (name.into(), severity));
        let classes = STANDARD_CLASSES.iter().flat_map(|&(severity, names)| {
            names
                .split_whitespace()
                .map(move |name| class(name, severity))
        });
        Self(classes.collect())
    }
}

impl Classes {
    /// Reads one line of `classification.config`.
    pub fn define<'a>(&mut self, line: &'a str) -> Parsed<'a> {
        let parts = || {
            let (command, fields) = line.split_once(':')?;
            let (name, rest) = fields.split_once(',')?;
            // A description may hold commas and `#`, and a comment may follow the priority.
            let (description, severity) = rest.match_indices(',').find_map(|(at, _)| {
                let after = rest[at + 1..].trim_start();
                let comment = after.trim_start_matches(|c: char| c.is_ascii_digit());
                let is_last = comment.is_empty() || comment.trim_start().starts_with('#');
                is_last.then(|| (&rest[..at], &after[..after.len() - comment.len()]))
            })?;
            let known = command.split_whitespace().eq(["config", "classification"]);
            known.then_some((name, description, severity))
        };
        let Some((name, description, severity)) = parts() else {
            return Err(ParseError::new(line, "this is not a classification")
                .with_help("write `config classification: NAME,DESCRIPTION,PRIORITY`"));
        };
        let class = (description.trim().into(), self::severity(severity)?);
        self.0.insert(name.trim().to_ascii_lowercase(), class);
        Ok(())
    }

    /// Fills in the category, and the severity unless the rule gave its own.
    pub fn describe(&self, classtype: Option<&str>, signature: &mut Signature) {
        let name = classtype.unwrap_or_default();
        let known = self.0.get(&name.to_ascii_lowercase()).cloned();
        let (category, severity) = known.unwrap_or_else(|| (name.into(), DEFAULT_SEVERITY));
        signature.category = category;
        if signature.severity == 0 {
            signature.severity = severity;
        }
    }
}
