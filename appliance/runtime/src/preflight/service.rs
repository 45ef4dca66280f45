//! Whether `weir.service` could do what root, who runs `weir doctor`, can.

use std::ffi::CString;
use std::path::Path;
use std::process::Command;

use nix::unistd::{Gid, Group, User, geteuid, getgrouplist};
use weir_dpdk::kernel::{Account, Capabilities};

use super::{Finding, Level, Plan, files, hardware};

const UNIT: &str = "weir.service";

/// The faults that the unit's user would meet, but for those that root has too. `loaded` is
/// what `load` has found as root.
///
/// Those of devices are failures. Those of files, which `load` reads, are warnings: root may
/// well be trying files of its own, for a run by hand.
pub fn examine(
    plan: &Plan,
    loaded: &[Finding],
    load: impl FnOnce() -> Vec<Finding> + Send,
) -> Vec<Finding> {
    let Some(unit) = Unit::installed() else {
        return Vec::new();
    };
    let user = unit.get("User");
    let Some(account) = unit.account() else {
        let finding = Level::Failure.about(UNIT, format!("there is no user {user}, or no group"));
        return vec![finding.remedy("systemd-sysusers")];
    };
    let (devices, outputs) = (hardware(plan, Path::new("/")), files::examine(plan));
    let as_root = || devices.iter().chain(&outputs).chain(loaded);
    let is_new_failure = |found: &Finding| {
        let is_same = |it: &Finding| {
            it.level == found.level && it.subject == found.subject && it.text == found.text
        };
        found.level == Level::Failure && !as_root().any(is_same)
    };
    let faults = account.act(|| {
        let devices = hardware(plan, Path::new("/")).into_iter();
        let files = files::examine(plan).into_iter().chain(load());
        let files = files.filter(is_new_failure).map(Finding::tolerated);
        Vec::from_iter(devices.filter(is_new_failure).chain(files))
    });
    match faults {
        Ok(faults) if faults.is_empty() => {
            let text = format!("its user {user} lacks no access to these ports and files");
            vec![Level::Ok.about(UNIT, text)]
        }
        Ok(faults) => Vec::from_iter(faults.into_iter().map(|fault| Finding {
            subject: UNIT.to_owned(),
            text: format!("{}: {}", fault.subject, fault.text),
            ..fault
        })),
        Err(error) => vec![Level::Advice.about(UNIT, format!("cannot act as {user}: {error}"))],
    }
}

/// Its properties, with drop-ins applied, as `systemctl show` prints them.
struct Unit(String);

impl Unit {
    /// Unless it runs as root, or this process does not.
    fn installed() -> Option<Self> {
        if !geteuid().is_root() || !Path::new("/run/systemd/system").exists() {
            return None;
        }
        let shown = Command::new("systemctl").args(["show", UNIT]).output();
        let unit = Self(String::from_utf8(shown.ok()?.stdout).ok()?);
        (unit.get("LoadState") == "loaded" && !["", "root", "0"].contains(&unit.get("User")))
            .then_some(unit)
    }

    fn get(&self, name: &str) -> &str {
        let mut properties = self.0.lines().filter_map(|line| line.split_once('='));
        (properties.find(|(key, _)| *key == name)).map_or("", |(_, value)| value)
    }

    fn account(&self) -> Option<Account> {
        let user = match self.get("User").parse::<u32>() {
            Ok(uid) => User::from_uid(uid.into()),
            Err(_) => User::from_name(self.get("User")),
        };
        let user = user.ok()??;
        let gid = match self.get("Group") {
            "" => user.gid,
            name => group(name)?,
        };
        let mut groups = getgrouplist(&CString::new(user.name).ok()?, gid).ok()?;
        for name in self.get("SupplementaryGroups").split_whitespace() {
            groups.push(group(name)?);
        }
        Some(Account {
            uid: user.uid.as_raw(),
            gid: gid.as_raw(),
            groups: groups.into_iter().map(Gid::as_raw).collect(),
            capabilities: self.capabilities(),
        })
    }

    /// An ambient capability counts only if the bounding set has it too.
    fn capabilities(&self) -> Capabilities {
        let names = |property| self.get(property).split_whitespace();
        names("AmbientCapabilities")
            .filter(|name| names("CapabilityBoundingSet").any(|allowed| allowed == *name))
            .filter_map(Capabilities::named)
            .fold(Capabilities::default(), |all, one| all | one)
    }
}

fn group(name: &str) -> Option<Gid> {
    let by_name = || Some(Group::from_name(name).ok()??.gid);
    name.parse().ok().map(Gid::from_raw).or_else(by_name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_account_is_read_from_the_units_properties() {
        let unit = Unit(
            "User=nobody\nGroup=\nSupplementaryGroups=root 4242\n\
             CapabilityBoundingSet=cap_net_admin cap_net_raw cap_sys_rawio\n\
             AmbientCapabilities=cap_net_admin cap_sys_rawio cap_sys_admin\n"
                .to_owned(),
        );
        let account = unit.account().unwrap();
        assert_eq!(account.uid, 65_534);
        assert!(account.groups.ends_with(&[0, 4242]), "{account:?}");
        assert_eq!(
            account.capabilities,
            Capabilities::NET_ADMIN | Capabilities::SYS_RAWIO
        );
        assert!(Unit("User=no-such-user".to_owned()).account().is_none());
    }
}
