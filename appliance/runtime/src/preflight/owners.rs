//! Whether another weir, or another port, has what a port needs to itself.
//!
//! A run does not act on these findings. It learns the same as it claims its ports.

use super::{Finding, Level, Plan};
use crate::ports::Resource;

pub fn examine(plan: &Plan) -> Vec<Finding> {
    let (switched, dedicated) = plan.ports.split_at(plan.switched().len());
    let switched = (switched.iter()).filter_map(|port| Resource::of(port, plan.may_forward()));
    let dedicated = dedicated.iter().filter_map(|port| Resource::of(port, true));
    let (resources, mut findings) = (Vec::from_iter(switched.chain(dedicated)), Vec::new());
    for (place, resource) in resources.iter().enumerate() {
        let fail = |text| Level::Failure.about(&resource.subject, text);
        if let Some(owner) = resource.owner() {
            let remedy = "stop that one, or take the port from it with `weir ctl del-port`";
            findings.push(fail(format!("is {owner}")).remedy(remedy));
        } else if !resource.is_nic() && resources[..place].iter().any(|it| it.is_same(resource)) {
            findings.push(fail("is used by two ports".to_owned()).remedy("leave one out"));
        }
    }
    findings
}
