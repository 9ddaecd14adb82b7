//! Runs the searches, and picks among their results.

use super::bands::Band;
use super::placement::Placement;
use super::problem::BalanceProblem;
use super::{exact, greedy, weightless};

/// How much more may be moved to end well inside the bands. A node that is left on the very edge
/// of its band would be outside it again after the next write.
const MARGIN: f64 = 1.055;

/// The same, once whole slots have added a little to it.
const GREATEST_MARGIN: f64 = 1.07;

/// Each slot's new node.
pub(super) fn place(problem: &BalanceProblem) -> Vec<usize> {
    let mut placement = approximate(problem);
    exact::improve(&mut placement);
    weightless::finish_draining(&mut placement);
    weightless::fill_empty_nodes(&mut placement);
    placement.owners
}

/// The better of a search that aims at the edges of the bands and one that aims further in.
pub(super) fn approximate(problem: &BalanceProblem) -> Placement<'_> {
    let edge = greedy::search(problem, problem.shares.slack);
    let inner = greedy::search(problem, affordable_slack(problem));
    let allowed = edge.data_moved() * GREATEST_MARGIN;
    if (inner.miss, inner.data_moved()) <= (edge.miss, allowed) { inner } else { edge }
}

/// The least distance from the level that the nodes outside their bands can be brought to, within
/// the margin.
fn affordable_slack(problem: &BalanceProblem) -> f64 {
    let start = Placement::new(problem);
    let outliers: Vec<usize> = (0..start.loads.len()).filter(|&n| start.miss_of(n) > 0).collect();
    let to_move = |slack: f64| {
        let (mut above, mut below) = (0, 0);
        for &node in &outliers {
            let is_fixed = problem.drained[node] || problem.hosts.contains(&node);
            let aim = Band::around(problem.shares.level, slack);
            let aim = if is_fixed { problem.bands[node] } else { aim };
            above += (start.loads[node] - aim.high).max(0);
            below += (aim.low - start.loads[node]).max(0);
        }
        above.max(below) as f64
    };
    let (slack, steps) = (problem.shares.slack, 20);
    let limit = MARGIN * to_move(slack);
    let mut slacks = (0..steps).map(|step| slack * f64::from(step) / f64::from(steps));
    slacks.find(|&slack| to_move(slack) <= limit).unwrap_or(slack)
}
