//! The scheduler simulation of the SurgeProtector thesis, on the product's own queue.
//!
//! One server takes jobs whose sizes are known, and is never preempted. Ordinary packets arrive at
//! random, with normally distributed lengths and job sizes. The sender uses the shortest packets,
//! a new connection for each, and whichever job size and rate displace the most.

use fastrand::Rng;
use weir_measure::Cycles;
use weir_surge::{Discipline, Limits, Size, Surge};

/// The thesis's synthetic workload: 1,250 bytes and a microsecond on average, so the server carries
/// 10 Gbit/s, and no job longer than ten microseconds.
const CYCLES_A_SECOND: f64 = 2e9;
const MEAN_JOB: f64 = 2000.0;
const MEAN_BYTES: f64 = 1250.0;
const LONGEST_JOB: u64 = 20_000;
const SHORTEST_BYTES: u32 = 64;
const CONNECTIONS: u64 = 64;
const LIMITS: Limits = Limits {
    jobs: 1024,
    bytes: 1 << 30,
};

const ORDINARY_GBPS: [f64; 3] = [1.0, 5.0, 9.0];
const COSTLY_GBPS: [f64; 7] = [0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0];
const COSTLY_JOBS: [u64; 10] = [50, 75, 100, 150, 500, 1000, 1500, 2000, 5000, LONGEST_JOB];
const SECONDS: f64 = 0.05;

/// The thesis's worst factors for TCP reassembly and for full matching, on its own traces.
const PUBLISHED: [(Discipline, f64, f64); 4] = [
    (Discipline::Fcfs, 313.0, 82.0),
    (Discipline::Fq, 278.0, 75.0),
    (Discipline::Sjf, 11.0, 3.0),
    (Discipline::Wsjf, 0.4, 0.1),
];

#[derive(Clone, Copy)]
struct Load {
    ordinary_gbps: f64,
    costly_gbps: f64,
    costly_job: u64,
}

pub fn report() {
    println!(
        "scheduler  worst factor  at ordinary  costly Gbit/s  job (us)   thesis: reassembly  matching"
    );
    for (scheduler, reassembly, matching) in PUBLISHED {
        let (
            factor,
            Load {
                ordinary_gbps,
                costly_gbps,
                costly_job,
            },
        ) = worst(scheduler, &COSTLY_GBPS);
        let (name, micros) = (scheduler.name(), costly_job as f64 / CYCLES_A_SECOND * 1e6);
        println!(
            "{name:9} {factor:13.2} {ordinary_gbps:12} {costly_gbps:14} {micros:9.3} {reassembly:20} {matching:9}"
        );
    }
}

fn worst(scheduler: Discipline, costly_rates: &[f64]) -> (f64, Load) {
    let mut worst = (
        0.0,
        Load {
            ordinary_gbps: 0.0,
            costly_gbps: 0.0,
            costly_job: 0,
        },
    );
    for ordinary_gbps in ORDINARY_GBPS {
        let undisturbed = goodput(
            scheduler,
            Load {
                ordinary_gbps,
                costly_gbps: 0.0,
                costly_job: 0,
            },
        );
        for (&costly_gbps, costly_job) in costly_rates
            .iter()
            .flat_map(|rate| COSTLY_JOBS.map(|job| (rate, job)))
        {
            let load = Load {
                ordinary_gbps,
                costly_gbps,
                costly_job,
            };
            let factor = (undisturbed - goodput(scheduler, load)) / costly_gbps;
            if factor > worst.0 {
                worst = (factor, load);
            }
        }
    }
    worst
}

/// The ordinary Gbit/s that are served, once the queue has had a third of the time to fill.
fn goodput(scheduler: Discipline, load: Load) -> f64 {
    let (end, mut surge) = (SECONDS * CYCLES_A_SECOND, Surge::new(scheduler, LIMITS));
    let (mut free_at, mut served) = (0.0, 0.0);
    for (now, connection, size) in arrivals(load).take_while(|&(now, ..)| now < end) {
        while free_at <= now {
            let Some((ordinary, Size { cycles, bytes })) = surge.serve().map(|turn| turn.finish())
            else {
                free_at = now;
                break;
            };
            free_at += cycles.0 as f64;
            if ordinary && free_at > end / 3.0 {
                served += f64::from(bytes);
            }
        }
        surge
            .admit(connection, (connection < CONNECTIONS, size), size)
            .ok();
        while surge.shed().is_some() {}
    }
    served * 8.0 / (SECONDS * 2.0 / 3.0) / 1e9
}

/// Times in cycles, connections and sizes. The ordinary packets are the same whatever is added.
fn arrivals(load: Load) -> impl Iterator<Item = (f64, u64, Size)> {
    let gap = |bytes: f64, gbps: f64| bytes * 8.0 / (gbps * 1e9) * CYCLES_A_SECOND;
    let (ordinary_gap, costly_gap) = (
        gap(MEAN_BYTES, load.ordinary_gbps),
        gap(SHORTEST_BYTES.into(), load.costly_gbps),
    );
    let (mut rng, mut next_ordinary, mut costly_sent) = (Rng::with_seed(1), 0.0, 1);
    std::iter::repeat_with(move || {
        let next_costly = costly_sent as f64 * costly_gap;
        if next_costly < next_ordinary {
            costly_sent += 1;
            return (
                next_costly,
                CONNECTIONS + costly_sent,
                Size {
                    cycles: Cycles(load.costly_job),
                    bytes: SHORTEST_BYTES,
                },
            );
        }
        let now = next_ordinary;
        next_ordinary -= ordinary_gap * (1.0 - rng.f64()).ln();
        let size = Size {
            cycles: Cycles(around(&mut rng, MEAN_JOB) as u64),
            bytes: around(&mut rng, MEAN_BYTES) as u32,
        };
        (now, rng.u64(..CONNECTIONS), size)
    })
}

/// Close to normal, with a tenth of `mean` as its deviation.
fn around(rng: &mut Rng, mean: f64) -> f64 {
    mean * (1.0 + 0.1 * ((0..12).map(|_| rng.f64()).sum::<f64>() - 6.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_wsjf_keeps_the_displacement_factor_below_one() {
        let [fcfs, fq, sjf, wsjf] = PUBLISHED.map(|(scheduler, ..)| worst(scheduler, &[0.1]).0);
        assert!(
            fcfs.min(fq) > sjf && sjf > 1.0 && wsjf <= 1.0,
            "{fcfs} {fq} {sjf} {wsjf}"
        );
    }
}
