//! The NUMA node on which a port's buffers should be.

use std::fs;
use std::path::Path;

use super::interface::xdp_queues;
use super::spec::{Kind, PortSpec};

/// That of a NIC that writes into the buffers itself, on a machine with several nodes.
pub fn numa_node(spec: &PortSpec) -> Option<u16> {
    let device = match &spec.kind {
        Kind::Pci(devargs) => format!("bus/pci/devices/{}", devargs.split(',').next()?),
        Kind::Interface { name, via } if xdp_queues(name, *via) > 0 => {
            format!("class/net/{name}/device")
        }
        _ => return None,
    };
    node_of(Path::new("/sys"), &device)
}

pub fn has_several_nodes() -> bool {
    lists_several_nodes(Path::new("/sys"))
}

fn lists_several_nodes(sysfs: &Path) -> bool {
    let online = fs::read_to_string(sysfs.join("devices/system/node/online"));
    online.is_ok_and(|nodes| nodes.contains([',', '-']))
}

fn node_of(sysfs: &Path, device: &str) -> Option<u16> {
    let node = fs::read_to_string(sysfs.join(device).join("numa_node")).ok();
    let node = node.filter(|_| lists_several_nodes(sysfs))?;
    node.trim().parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_matters_only_if_it_is_known_and_one_of_several() {
        for (online, node, expected) in [
            ("0-1\n", "1\n", Some(1)),
            ("0,2\n", "0\n", Some(0)),
            ("0-1\n", "-1\n", None),
            ("0\n", "0\n", None),
        ] {
            let sysfs = tempfile::tempdir().unwrap();
            for (path, text) in [
                ("devices/system/node/online", online),
                ("nic/numa_node", node),
            ] {
                let path = sysfs.path().join(path);
                fs::create_dir_all(path.parent().unwrap()).unwrap();
                fs::write(path, text).unwrap();
            }
            assert_eq!(node_of(sysfs.path(), "nic"), expected, "{online} {node}");
        }
    }
}
