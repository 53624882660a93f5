//! Branching on complementarity, depth first, over the simplex method.
//!
//! In a solution each `z[i]` is at a bound or has `w[i] = 0`. A node settles this for some rows,
//! and is dropped only when a checked Farkas vector shows its region to be empty. The search is
//! finite for every M, though it may take time exponential in the order.

use std::collections::HashSet;

use crate::error::Result;
use crate::monitor::{Monitor, Progress, Termination, stop};
use crate::problem::Problem;
use crate::solution::{MethodId, Status};
use crate::steps::simplex::{Outcome, Simplex, slack_bounds};

/// The default limit on nodes, since the tree can be exponentially large.
const MAX_NODES: usize = 1_000_000;

const NO_SOLUTION: &str =
    "An exhaustive search proved that the problem has no solution. Check M, q and the bounds.";
const UNDECIDED: &str = "Rounding left part of the search undecided, so a solution may have been missed. Rescale the problem, or raise tol.";
const CONTINUUM: &str = "Some solutions are not isolated. The list holds every isolated one, and points of each continuum.";

/// An exhaustive search, which finds a solution or proves that there is none.
#[derive(Clone, Debug, Default)]
pub struct Branch {
    /// Whether to list every isolated solution, and some points of each continuum of solutions.
    pub all_solutions: bool,
}

impl Branch {
    pub(crate) fn validate(&self, _n: usize) -> Result<()> {
        Ok(())
    }

    pub(crate) fn run(&self, p: Problem<'_>, _z0: &[f64], mon: &mut Monitor<'_>) -> Progress {
        mon.enter(MethodId::Branch);
        mon.limit_iterations(MAX_NODES);
        let mut tree = Tree {
            p,
            listing: self.all_solutions,
            lp: if self.all_solutions {
                Simplex::fine(p, mon.team)
            } else {
                Simplex::new(p, mon.team)
            },
            open: (0..p.n()).map(|i| has_choice(p, i)).collect(),
            listed: HashSet::new(),
            undecided: false,
            continuum: false,
        };
        let outcome = tree.search(mon);
        let cut_short = matches!(&outcome, Err(Termination::Status(status, _)) if *status != Status::Infeasible);
        if self.all_solutions && (cut_short || tree.undecided) {
            mon.count("undecided", 1);
        }
        match outcome {
            Ok(()) => tree.conclude(mon.solutions.len()),
            Err(Termination::Status(status, why)) if self.all_solutions && cut_short => stop(
                // A solution that is submitted on the way out must not drop the message.
                if status == Status::Solved {
                    Status::Stalled
                } else {
                    status
                },
                format!("The search ended early, so the list may be incomplete. {why}"),
            ),
            termination => termination,
        }
    }
}

/// Whether row `i` can be complementary in more than one way.
fn has_choice(p: Problem<'_>, i: usize) -> bool {
    p.lower[i] < p.upper[i] && (p.lower[i].is_finite() || p.upper[i].is_finite())
}

/// A way for a row to be complementary.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Side {
    Lower,
    Upper,
    Between,
}

/// A node that waits: the first `depth` choices of the path, and then `side` for `row`.
struct Node {
    depth: usize,
    row: usize,
    side: Side,
}

struct Tree<'a> {
    p: Problem<'a>,
    listing: bool,
    lp: Simplex,
    /// The rows whose side the current node has not chosen.
    open: Vec<bool>,
    /// The sides of each listed solution. Solutions with the same sides are joined by a segment
    /// of solutions, so the sides identify an isolated one.
    listed: HashSet<Vec<Side>>,
    /// Whether some leaf was neither solved nor proved empty.
    undecided: bool,
    continuum: bool,
}

impl Tree<'_> {
    fn search(&mut self, mon: &mut Monitor<'_>) -> Progress {
        let (mut waiting, mut path) = (Vec::new(), Vec::new());
        let root = self.relax(mon)?;
        if root != Outcome::Optimal {
            mon.certify_infeasible(&self.lp.farkas())?;
        }
        self.expand(0, &mut waiting, mon)?;
        while let Some(Node { depth, row, side }) = waiting.pop() {
            path.drain(depth..).for_each(|i| self.choose(i, None));
            path.push(row);
            self.choose(row, Some(side));
            let outcome = self.relax(mon)?;
            let may_repeat = self.listing && side == Side::Between && outcome == Outcome::Optimal;
            if outcome != Outcome::Infeasible && !(may_repeat && self.is_fixed(row, mon)?) {
                self.expand(depth + 1, &mut waiting, mon)?;
            }
        }
        Ok(())
    }

    fn choose(&mut self, i: usize, side: Option<Side>) {
        let (lower, upper) = (self.p.lower[i], self.p.upper[i]);
        let (z, w) = match side {
            None => ((lower, upper), slack_bounds(self.p, i)),
            Some(Side::Lower) => ((lower, lower), (0.0, f64::INFINITY)),
            Some(Side::Upper) => ((upper, upper), (f64::NEG_INFINITY, 0.0)),
            Some(Side::Between) => ((lower, upper), (0.0, 0.0)),
        };
        self.lp.set_bounds(i, z);
        self.lp.set_bounds(self.p.n() + i, w);
        self.open[i] = side.is_none();
    }

    /// Looks for any point of the current node's region.
    fn relax(&mut self, mon: &mut Monitor<'_>) -> Progress<Outcome> {
        mon.count("nodes", 1);
        self.lp.set_costs(|_| 0.0);
        self.lp.solve(mon)
    }

    /// The scaled distance of the current point from each side of row `i`, nearest first.
    fn distances(&self, i: usize) -> [(f64, Side); 3] {
        let slack = self.p.n() + i;
        let w = self.lp.value(slack) / self.lp.unit(slack);
        let from = |bound: f64| (self.lp.value(i) - bound).abs() / self.lp.unit(i);
        let mut distances = [
            (from(self.p.lower[i]).max(-w), Side::Lower),
            (from(self.p.upper[i]).max(w), Side::Upper),
            (w.abs(), Side::Between),
        ];
        distances.sort_by(|a, b| a.0.total_cmp(&b.0));
        distances
    }

    /// Judges the current point, and branches on the open row that is farthest from complementary.
    fn expand(&mut self, depth: usize, waiting: &mut Vec<Node>, mon: &mut Monitor<'_>) -> Progress {
        let z = self.lp.point();
        let residual = match mon.submit(&z) {
            Err(Termination::Status(Status::Solved, _)) if self.listing => mon.residual(&z),
            Err(termination @ Termination::Status(Status::Solved, _)) => {
                return mon.end_estimated(|| &z, 0.0).and(Err(termination));
            }
            other => other?,
        };
        let rows = (0..self.p.n()).filter(|&i| self.open[i]);
        let farthest = rows
            .map(|i| (i, self.distances(i)))
            .max_by(|a, b| a.1[0].0.total_cmp(&b.1[0].0));
        match farthest {
            Some((row, sides)) => {
                let possible = |side: &Side| match side {
                    Side::Lower => self.p.lower[row].is_finite(),
                    Side::Upper => self.p.upper[row].is_finite(),
                    Side::Between => true,
                };
                let sides = sides.into_iter().rev().map(|s| s.1).filter(possible);
                waiting.extend(sides.map(|side| Node { depth, row, side }));
            }
            None if residual <= mon.tol => self.list(&z, mon)?,
            None => self.undecided = true,
        }
        mon.end_estimated(|| &z, residual)
    }

    /// Where `z[i]` lies at the current point.
    fn side(&self, i: usize) -> Side {
        let at = |bound: f64| (self.lp.value(i) - bound).abs() <= self.lp.resolution(i);
        match (at(self.p.lower[i]), at(self.p.upper[i])) {
            (true, _) => Side::Lower,
            (_, true) => Side::Upper,
            _ => Side::Between,
        }
    }

    /// Whether `z[i]` cannot leave a bound, so that a sibling holds the whole of this node.
    /// Without this test, a solution with k degenerate rows would be reached 2^k times.
    fn is_fixed(&mut self, i: usize, mon: &mut Monitor<'_>) -> Progress<bool> {
        let side = self.side(i);
        let cost = match side {
            Side::Lower => -1.0,
            Side::Upper => 1.0,
            Side::Between => return Ok(false),
        };
        if !self.lp.resolves_data() {
            return Ok(false);
        }
        self.lp.set_costs(|j| if j == i { cost } else { 0.0 });
        Ok(self.lp.solve(mon)? == Outcome::Optimal && self.side(i) == side)
    }

    /// Records `z`, the solution at the current leaf.
    fn list(&mut self, z: &[f64], mon: &mut Monitor<'_>) -> Progress {
        if self
            .listed
            .insert((0..z.len()).map(|i| self.side(i)).collect())
        {
            mon.solutions.push(z.to_vec());
        } else if !self.lp.resolves_data() && !mon.solutions.iter().any(|known| known == z) {
            // It may be a listed one but for rounding, or another that lies very near.
            self.undecided = true;
        }
        self.continuum = self.continuum || self.has_other_points(z, mon)?;
        Ok(())
    }

    /// Whether the leaf holds more than `z`. If so, a generic cost or its opposite moves the point.
    fn has_other_points(&mut self, z: &[f64], mon: &mut Monitor<'_>) -> Progress<bool> {
        let mut rng = fastrand::Rng::with_seed(0);
        let weight = |j| (1.0 + rng.f64()) / self.lp.unit(j);
        let cost: Vec<f64> = (0..z.len()).map(weight).collect();
        for sign in [1.0, -1.0] {
            self.lp.set_costs(|j| cost.get(j).map_or(0.0, |c| sign * c));
            let outcome = self.lp.solve(mon)?;
            let moved = |j: usize| (self.lp.value(j) - z[j]).abs() > self.lp.resolution(j);
            match outcome {
                Outcome::Unbounded => return Ok(true),
                Outcome::Optimal if (0..z.len()).any(moved) => return Ok(true),
                Outcome::Optimal => {}
                _ => self.undecided = true,
            }
        }
        Ok(false)
    }

    /// The verdict of a finished search. Once a solution is kept, only the message survives.
    fn conclude(&self, found: usize) -> Progress {
        if found == 0 && !self.undecided {
            return stop(Status::NoSolution, NO_SOLUTION);
        }
        let message = if self.undecided {
            UNDECIDED
        } else if self.continuum {
            CONTINUUM
        } else {
            "The list holds every solution."
        };
        stop(Status::Stalled, message)
    }
}
