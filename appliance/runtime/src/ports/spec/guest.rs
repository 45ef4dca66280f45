//! The options that make a port a guest's: `iface_id`, `tenant` and `inspect`.

use weir_switch::GuestSettings;

pub fn settings([iface_id, tenant, inspect]: [Option<&str>; 3]) -> Result<GuestSettings, String> {
    let name = |key: &str, value: Option<&str>| match value {
        Some("") => Err(format!("{key}= needs a name")),
        value => Ok(value.map(str::to_owned)),
    };
    let mut guest = GuestSettings::NONE;
    guest.iface_id = name("iface_id", iface_id)?;
    guest.tenant = name("tenant", tenant)?;
    guest.policy =
        (inspect.map(str::parse).transpose()).map_err(|error| format!("inspect=: {error}"))?;
    Ok(guest)
}
