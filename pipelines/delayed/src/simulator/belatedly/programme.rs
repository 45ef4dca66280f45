//! The cheapest fractional flow, as a linear programme for HiGHS.
//!
//! Each decision has two columns, the flow that is kept and the flow that is let go, and a row that
//! conserves flow. The capacity only needs checking at the *peaks*, where one stay has begun and
//! another is about to end. A row for each peak that summed all the stays over it would be dense.
//! Instead a column holds the occupancy at each peak, and a row ties it to the one before, so a
//! stay appears only where it begins and where it ends.

use highs::{ColProblem, HighsModelStatus, Row, Sense};

use super::network::{Decision, Network};
use super::unsolved::Unsolved;
use crate::Ticks;
use crate::simulator::setup::Setup;

/// The solver's relative error is taken to be below this.
const TOLERANCE: f64 = 1e-8;

/// The shares of a key that go each way at a decision.
#[derive(Clone, Copy)]
pub struct Flow {
    pub kept: f64,
    pub let_go: f64,
}

pub struct Solution {
    /// By decision.
    pub flows: Vec<Flow>,
    pub lower_bound: Ticks,
}

pub fn solve(network: &Network, z: Ticks, setup: Setup) -> Result<Solution, Unsolved> {
    let decisions = &network.decisions;
    let flows = match decisions.is_empty() {
        true => Vec::new(),
        false => run(formulate(decisions, z, setup.size), decisions.len(), setup)?,
    };
    let costs = decisions.iter().zip(&flows);
    let cost: f64 = costs
        .map(|(decision, flow)| decision.miss_cost as f64 * flow.let_go)
        .sum();
    // Latencies are whole steps, so the bound can be rounded up.
    let avoidable = (cost - TOLERANCE * (cost + z as f64)).ceil() as Ticks;
    Ok(Solution {
        flows,
        lower_bound: network.compulsory_cost + avoidable,
    })
}

fn formulate(decisions: &[Decision], z: Ticks, size: usize) -> ColProblem {
    let mut problem = ColProblem::new();
    let supplies = decisions
        .iter()
        .map(|decision| f64::from(u8::from(decision.is_source)));
    let conservation: Vec<_> = supplies
        .map(|supply| problem.add_row(supply..=supply))
        .collect();
    let peaks = peaks(decisions, size);
    let balance: Vec<_> = peaks.iter().map(|_| problem.add_row(0..=0)).collect();
    let balance_from = |step| {
        balance
            .get(peaks.partition_point(|&peak| peak < step))
            .copied()
    };

    for (decision, &own) in decisions.iter().zip(&conservation) {
        let edge = |to: Option<usize>| entries(Some(own), to.map(|to| conservation[to]));
        let stay = entries(
            balance_from(decision.stay.start),
            balance_from(decision.stay.end),
        );
        problem.add_column(0.0, 0..=1, [edge(decision.if_kept), stay].concat());
        // In lookups and not steps, so that the solver's tolerances mean the same for any `z`.
        let cost = decision.miss_cost as f64 / z as f64;
        problem.add_column(cost, 0..=1, edge(decision.if_let_go));
    }
    for (peak, &row) in balance.iter().enumerate() {
        problem.add_column(
            0.0,
            0.0..=size as f64,
            entries(balance.get(peak + 1).copied(), Some(row)),
        );
    }
    problem
}

/// A column that adds to one row what it takes from another.
fn entries(plus: Option<Row>, minus: Option<Row>) -> Vec<(Row, f64)> {
    if plus == minus {
        return Vec::new();
    }
    let signed = [(plus, 1.0), (minus, -1.0)].into_iter();
    signed
        .filter_map(|(row, sign)| Some((row?, sign)))
        .collect()
}

/// The peaks, in order, leaving out those where every stay would fit.
fn peaks(decisions: &[Decision], size: usize) -> Vec<Ticks> {
    let stays = decisions.iter().map(|decision| &decision.stay);
    let mut changes: Vec<_> = stays
        .flat_map(|stay| [(stay.start, 1), (stay.end, -1)])
        .collect();
    changes.sort_unstable();
    let (mut peaks, mut stays) = (Vec::new(), 0);
    for pair in changes.windows(2) {
        let ((step, change), (_, next_change)) = (pair[0], pair[1]);
        stays = usize::wrapping_add_signed(stays, change);
        if change > next_change && stays > size {
            peaks.push(step);
        }
    }
    peaks
}

fn run(problem: ColProblem, decisions: usize, setup: Setup) -> Result<Vec<Flow>, Unsolved> {
    let failure = |status| Unsolved::Solver(format!("{status:?}"));
    let mut model = problem.try_optimise(Sense::Minimise).map_err(failure)?;
    model.make_quiet();
    model.set_option("time_limit", setup.time_limit.as_secs_f64());
    // On long traces this is about twice as fast as the simplex method. It still ends at a vertex,
    // where most of the flow is in whole keys already.
    model.set_option("solver", "ipm");
    let solved = model.try_solve().map_err(failure)?;
    match solved.status() {
        HighsModelStatus::Optimal => {}
        HighsModelStatus::ReachedTimeLimit => return Err(Unsolved::OutOfTime(setup.time_limit)),
        status => return Err(Unsolved::Solver(format!("{status:?}"))),
    }
    let solution = solved.get_solution();
    let (pairs, _) = solution.columns()[..2 * decisions].as_chunks();
    Ok(pairs
        .iter()
        .map(|&[kept, let_go]| Flow { kept, let_go })
        .collect())
}
