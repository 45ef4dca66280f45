//! Whether another weir has one of the ports.
//!
//! A run does not act on these findings. It learns the same as it claims its ports.

use super::{Finding, Level, Plan};
use crate::ports::Resource;

pub fn examine(plan: &Plan) -> Vec<Finding> {
    let (switched, dedicated) = plan.ports.split_at(plan.switched().len());
    let switched = (switched.iter()).filter_map(|port| Resource::of(port, plan.may_forward()));
    let dedicated = dedicated.iter().filter_map(|port| Resource::of(port, true));
    let taken = |resource: Resource| {
        let text = format!("is {}", resource.owner()?);
        let remedy = "stop that one, or take the port from it with `weir ctl del-port`";
        Some(Level::Failure.about(resource.subject, text).remedy(remedy))
    };
    switched.chain(dedicated).filter_map(taken).collect()
}
