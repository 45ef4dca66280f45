//! Which processors the threads run on.

use std::str::FromStr;

use anyhow::{Context, Result, bail};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

use weir_datapath::rss::SLOTS;

const THIS_THREAD: Pid = Pid::from_raw(0);

/// A list such as `2,4-6`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CoreList(pub(super) Vec<usize>);

impl CoreList {
    /// How many workers it makes.
    pub fn count(&self) -> usize {
        self.0.len().max(1)
    }
}

impl FromStr for CoreList {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut cores = Vec::new();
        for part in text.split(',') {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            let range = match (first.trim().parse::<usize>(), last.trim().parse::<usize>()) {
                (Ok(first), Ok(last)) if first <= last => first..=last,
                _ => return Err("give CPU numbers and ranges, such as 2,4-6".to_owned()),
            };
            for core in range {
                if cores.contains(&core) {
                    return Err(format!("CPU {core} is listed twice"));
                }
                if cores.len() == SLOTS {
                    return Err(format!("weir runs at most {SLOTS} workers"));
                }
                cores.push(core);
            }
        }
        Ok(Self(cores))
    }
}

pub struct Placement {
    /// The CPUs that each worker may use.
    pub workers: Vec<Vec<usize>>,
    /// Where all other threads run: on the CPUs that have no worker, if there are any.
    pub control: Vec<usize>,
}

impl Placement {
    /// Without a list there is one worker, which the kernel places.
    pub fn new(list: Option<&CoreList>) -> Result<Self> {
        let allowed = sched_getaffinity(THIS_THREAD).context("cannot tell which CPUs there are")?;
        let allowed: Vec<_> = (0..CpuSet::count())
            .filter(|&cpu| allowed.is_set(cpu).unwrap_or(false))
            .collect();
        let Some(CoreList(cores)) = list else {
            return Ok(Self {
                workers: vec![allowed.clone()],
                control: allowed,
            });
        };
        // A CPU that is isolated from the scheduler is outside `allowed`, and is the best place for a worker.
        let unusable = cores.iter().find(|&&core| confine_to(&[core]).is_err());
        confine_to(&allowed)?;
        if let Some(core) = unusable {
            bail!("--cores: there is no CPU {core} that weir may use; `lscpu` lists them");
        }
        let spare: Vec<_> = allowed
            .iter()
            .copied()
            .filter(|cpu| !cores.contains(cpu))
            .collect();
        Ok(Self {
            workers: cores.iter().map(|&core| vec![core]).collect(),
            control: if spare.is_empty() { allowed } else { spare },
        })
    }
}

/// Keeps the calling thread, and those that it starts, to `cpus`.
pub fn confine_to(cpus: &[usize]) -> Result<()> {
    let mut set = CpuSet::new();
    cpus.iter()
        .try_for_each(|&cpu| set.set(cpu))
        .and_then(|()| sched_setaffinity(THIS_THREAD, &set))
        .context("cannot choose a CPU")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_takes_numbers_and_ranges_and_nothing_else() {
        assert_eq!("7, 2-4".parse(), Ok(CoreList(vec![7, 2, 3, 4])));
        for bad in ["", "3-1", "1,1", "0x3", "0-99999999999"] {
            assert!(bad.parse::<CoreList>().is_err(), "{bad}");
        }
    }
}
