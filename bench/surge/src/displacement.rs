//! Offers ordinary traffic at 80% of what weir carries, adds costly traffic, and counts what is lost.
//!
//! A machine's speed drifts, so the capacity that a sweep settles on matters. One found in a fast
//! spell leaves no time to spare in a slow one, and ordinary traffic is then shed with nothing added.
//! `--capacity` repeats a sweep at a known rate.

use std::borrow::Cow;

use anyhow::{Result, ensure};
use weir_surge::Discipline;

use crate::appliance::{self, Appliance, Outcome, write_capture};
use crate::loads::{Choice, MANY_CANDIDATES};
use crate::ordinary;

/// A rate is carried if this much of it comes out.
const CARRIED: f64 = 0.995;
/// The captures of ordinary traffic alone, and with costly traffic in it.
const QUIET: &str = "quiet.pcap";
const MIXED: &str = "mixed.pcap";

#[derive(clap::Args)]
pub struct Setup {
    #[command(flatten)]
    appliance: appliance::Flags,
    #[command(flatten)]
    traffic: ordinary::Flags,
    /// The runs of each point, whose median counts
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..))]
    repeats: u8,
    /// The ordinary traffic's rate, in percent of what weir carries
    #[arg(long, default_value_t = 80.0)]
    load: f64,
    /// What weir carries, in Gbit/s, if an earlier run has found that
    #[arg(long)]
    capacity: Option<f64>,
}

#[derive(clap::Args)]
pub struct Sweep {
    #[command(flatten)]
    setup: Setup,
    #[command(flatten)]
    kinds: Choice,
    /// Costly bytes, in percent of the ordinary ones
    #[arg(long, value_delimiter = ',', default_value = "5,25")]
    shares: Vec<f64>,
    #[arg(long, default_value = "wsjf")]
    scheduler: Discipline,
}

/// For one scheduler, the percentage of ordinary traffic that passes at each costly percentage.
pub type Curve = (Discipline, Vec<(f64, f64)>);

struct Bench<'a> {
    setup: &'a Setup,
    appliance: Appliance,
    ordinary: Vec<Vec<u8>>,
    /// The ordinary bytes that pass when there is no hurry. IPS mode drops malformed packets.
    everything: f64,
}

impl<'a> Bench<'a> {
    fn new(setup: &'a Setup) -> Result<Self> {
        let ordinary = ordinary::mix(&setup.traffic)?;
        let mut bench = Self {
            setup,
            appliance: Appliance::new(&setup.appliance)?,
            ordinary,
            everything: 0.0,
        };
        bench.offer(QUIET, std::iter::empty(), 0.0)?;
        bench.everything = bench
            .play_once(QUIET, None, Discipline::Wsjf)?
            .ordinary_bytes;
        Ok(bench)
    }

    /// Writes the ordinary traffic at 1 Gbit/s with `percent` of costly bytes in it, and tells how many those are.
    fn offer(
        &self,
        name: &str,
        mut costly: impl Iterator<Item = Vec<u8>>,
        percent: f64,
    ) -> Result<f64> {
        let (mut ordinary, mut carried, mut added) = (self.ordinary.iter(), 0, 0.0);
        let frames = std::iter::from_fn(|| {
            let frame = if added < carried as f64 * percent / 100.0 {
                Cow::Owned(costly.next().inspect(|frame| added += frame.len() as f64)?)
            } else {
                Cow::Borrowed(&ordinary.next().inspect(|frame| carried += frame.len())?[..])
            };
            Some((carried, frame))
        });
        write_capture(&self.appliance.path(name), frames)?;
        Ok(added)
    }

    fn play_once(&self, name: &str, gbps: Option<f64>, scheduler: Discipline) -> Result<Outcome> {
        let flags = ["--scheduler", scheduler.name()];
        (self.appliance).play(&self.appliance.path(name), gbps, &flags)
    }

    fn play(&self, name: &str, gbps: f64, scheduler: Discipline) -> Result<Outcome> {
        let mut runs = (0..self.setup.repeats)
            .map(|_| self.play_once(name, Some(gbps), scheduler))
            .collect::<Result<Vec<_>>>()?;
        runs.sort_by(|a, b| a.ordinary_bytes.total_cmp(&b.ordinary_bytes));
        Ok(runs[runs.len() / 2])
    }

    /// The highest rate of ordinary traffic that passes under each scheduler, to within 3%. They take
    /// turns, so that a slow spell of the machine falls on all of them.
    fn capacities(&self, schedulers: &[Discipline]) -> Result<Vec<f64>> {
        const LOWEST: f64 = 0.25;
        let (mut passing, mut step) = (vec![LOWEST; schedulers.len()], 8f64);
        while step * step > 1.03 {
            for (passes, &scheduler) in passing.iter_mut().zip(schedulers) {
                let outcome = self.play(QUIET, *passes * step, scheduler)?;
                if outcome.ordinary_bytes >= CARRIED * self.everything {
                    *passes *= step;
                }
            }
            step = step.sqrt();
        }
        for (&passes, scheduler) in passing.iter().zip(schedulers) {
            ensure!(
                passes > LOWEST,
                "weir does not carry {LOWEST} Gbit/s; is the machine busy?"
            );
            println!("{scheduler} carries {passes:.2} Gbit/s of ordinary traffic");
        }
        Ok(passing)
    }

    /// The rate of the experiments, from the capacity of the first of `schedulers`.
    fn rate(&self, schedulers: &[Discipline]) -> Result<f64> {
        let capacity = match self.setup.capacity {
            Some(known) => known,
            None => self.capacities(schedulers)?[0],
        };
        Ok(capacity * self.setup.load / 100.0)
    }

    /// The bytes that pass at that rate with no costly traffic.
    fn quiet_bytes(&self, gbps: f64) -> Result<f64> {
        let quiet = self.play(QUIET, gbps, Discipline::Wsjf)?;
        println!(
            "at {gbps:.2} Gbit/s, {:.2}% passes; {} packets are shed and {} missed",
            100.0 * quiet.ordinary_bytes / self.everything,
            quiet.shed_packets,
            quiet.missed_packets,
        );
        Ok(quiet.ordinary_bytes)
    }
}

/// Each kind starts with ordinary traffic alone, which shows whether the machine has kept its speed.
/// Losses are counted from all of that traffic even so.
pub fn sweep(flags: &Sweep) -> Result<()> {
    let bench = Bench::new(&flags.setup)?;
    let gbps = bench.rate(&[Discipline::Wsjf])?;
    for kind in flags.kinds.chosen() {
        bench.quiet_bytes(gbps)?;
        let mut worst = (f64::MIN, 0, 0.0);
        for &parameter in kind.parameters {
            print!("  {} with {parameter} {}:", kind.name, kind.unit);
            for &share in &flags.shares {
                let added = bench.offer(MIXED, kind.frames(parameter), share)?;
                let outcome = bench.play(MIXED, gbps, flags.scheduler)?;
                let factor = (bench.everything - outcome.ordinary_bytes) / added;
                print!(
                    "  {factor:.2} at {share}% ({} missed)",
                    outcome.missed_packets
                );
                if factor > worst.0 {
                    worst = (factor, parameter, share);
                }
            }
            println!();
        }
        println!(
            "{}: worst displacement factor {:.2}, with {} {} at {}%",
            kind.name, worst.0, worst.1, kind.unit, worst.2
        );
    }
    Ok(())
}

pub fn curves(setup: &Setup) -> Result<Vec<Curve>> {
    let bench = Bench::new(setup)?;
    let gbps = bench.rate(&[Discipline::Wsjf, Discipline::Fcfs])?;
    let quiet = bench.quiet_bytes(gbps)?;
    let mut curves = Discipline::ALL.map(|scheduler| (scheduler, vec![(0.0, 100.0)]));
    for share in [0.5, 2.0, 5.0, 10.0, 20.0] {
        bench.offer(MIXED, MANY_CANDIDATES.frames(40), share)?;
        for (scheduler, points) in &mut curves {
            let passing = 100.0 * bench.play(MIXED, gbps, *scheduler)?.ordinary_bytes / quiet;
            println!("{scheduler} passes {passing:.1}% with {share}% of costly traffic");
            points.push((share, passing));
        }
    }
    Ok(curves.into())
}
