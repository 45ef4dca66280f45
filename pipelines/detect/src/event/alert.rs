//! Writes what an alert says about its rule.

use std::collections::BTreeMap;
use std::io;

use weir_packet::header::has_ports;
use weir_rules::{End, Signature};

use super::options::EveOptions;
use super::record::Subject;
use super::writer::Object;

pub(super) fn action(blocked: bool) -> &'static str {
    if blocked { "blocked" } else { "allowed" }
}

impl Subject {
    pub(super) fn write_alert(
        &self,
        event: &mut Object<'_>,
        signature: &Signature,
        blocked: bool,
        options: &EveOptions,
    ) -> io::Result<()> {
        event.nest("alert", |alert| {
            alert.put("action", action(blocked))?;
            alert.put("gid", signature.gid)?;
            alert.put("signature_id", signature.sid)?;
            alert.put("rev", signature.rev)?;
            alert.put("signature", &signature.message)?;
            alert.put("category", &*signature.category)?;
            alert.put("severity", signature.severity)?;
            (signature.target)
                .map_or(Ok(()), |target| self.write_target(alert, target, options))?;
            let entries = self.details.iter().flat_map(|it| &it.alert_context);
            let context: BTreeMap<_, serde_json::Value> = entries
                .filter_map(|(name, json)| Some((&**name, serde_json::from_str(json).ok()?)))
                .collect();
            alert.put_some("context", Some(context).filter(|it| !it.is_empty()))?;
            let mut metadata = BTreeMap::<_, Vec<_>>::new();
            (signature.metadata().filter(|_| options.rule_metadata))
                .for_each(|(key, value)| metadata.entry(key).or_default().push(value));
            alert.put_some("metadata", Some(metadata).filter(|it| !it.is_empty()))?;
            if options.references {
                alert.put_list("references", signature.references())?;
            }
            alert.put_some("rule", signature.text().filter(|_| options.rule_text))?;
            alert.put_some("xff", self.forwarded_for(options))
        })
    }

    fn write_target(
        &self,
        alert: &mut Object<'_>,
        target: End,
        options: &EveOptions,
    ) -> io::Result<()> {
        let (attacker, victim) = match self.ends() {
            (src, dst) if target == End::Destination => (src, dst),
            (src, dst) => (dst, src),
        };
        for (name, (ip, port)) in [("source", attacker), ("target", victim)] {
            alert.nest(name, |end| {
                end.put_address("ip", ip, options)?;
                end.put_some("port", has_ports(self.tuple.protocol).then_some(port))
            })?;
        }
        Ok(())
    }
}
