//! What an interface's `external_ids` tell inspection. The other keys are meant for other programs.

use weir_ovsdb::Row;
use weir_switch::GuestSettings;

use super::Context;

pub(super) fn read(row: &Row, context: &mut Context) -> GuestSettings {
    let (name, mut guest) = (row.text("name"), GuestSettings::NONE);
    let is_patch = row.text("type") == "patch";
    for (key, value) in row.values("external_ids") {
        let text = || Some(value.to_owned()).filter(|it| !it.is_empty());
        let mut refuse = |why: &str| {
            (context.notices).warn(&format!(
                "{name} does without external_ids:{key}={value}: {why}"
            ));
        };
        match key {
            "iface-id" if !is_patch => guest.iface_id = text(),
            _ if !key.starts_with("weir-") => {}
            _ if is_patch => refuse("a patch port leads to no guest"),
            "weir-tenant" => guest.tenant = text(),
            "weir-inspect" => match value.parse() {
                Ok(policy) => guest.policy = Some(policy),
                Err(error) => refuse(&format!("{error}, and this one follows --mode")),
            },
            _ => refuse("weir reads weir-inspect and weir-tenant"),
        }
    }
    guest
}
