//! What a solve returns.

use std::time::Duration;

/// How a solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// The residual of z and its estimated error are within the tolerance.
    Solved,
    /// No z within the bounds gives w the required signs; the certificate proves it.
    Infeasible,
    /// The objective of a program falls without end along the certificate.
    Unbounded,
    /// An exhaustive search found no solution.
    NoSolution,
    /// Lemke's path left along a ray, which proves nothing.
    Ray,
    /// The method reached a stationary point that is not a solution.
    Stationary,
    /// The method stopped making progress.
    Stalled,
    /// The iterates grew without bound.
    Diverged,
    /// The iteration limit was reached.
    MaxIter,
    /// The time limit was reached.
    TimeLimit,
    /// The callback asked to stop.
    Stopped,
}

impl Status {
    /// Whether another method or start might do better.
    pub(crate) fn is_setback(self) -> bool {
        matches!(
            self,
            Self::Ray | Self::Stationary | Self::Stalled | Self::Diverged
        )
    }

    /// The status in snake case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Solved => "solved",
            Self::Infeasible => "infeasible",
            Self::Unbounded => "unbounded",
            Self::NoSolution => "no_solution",
            Self::Ray => "ray",
            Self::Stationary => "stationary",
            Self::Stalled => "stalled",
            Self::Diverged => "diverged",
            Self::MaxIter => "max_iter",
            Self::TimeLimit => "time_limit",
            Self::Stopped => "stopped",
        }
    }
}

/// Which method is at work.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum MethodId {
    #[default]
    Auto,
    ProjectionContraction,
    Psor,
    LineSearchPc,
    Direct,
    Sla,
    Lemke,
    Newton,
    InteriorPoint,
    Multigrid,
    Branch,
    ProjectedCg,
    Contact,
}

impl MethodId {
    /// The name that callers know it by.
    pub(crate) const fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::ProjectionContraction => "pc",
            Self::Psor => "psor",
            Self::LineSearchPc => "pc-linesearch",
            Self::Direct => "direct",
            Self::Sla => "sla",
            Self::Lemke => "lemke",
            Self::Newton => "newton",
            Self::InteriorPoint => "interior-point",
            Self::Multigrid => "multigrid",
            Self::Branch => "branch",
            Self::ProjectedCg => "cg",
            Self::Contact => "sweeps+newton",
        }
    }
}

/// One method that the automatic choice tried.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Attempt {
    /// The method's name.
    pub method: &'static str,
    /// Why it was tried.
    pub reason: &'static str,
    /// How it ended.
    pub status: Status,
    /// The iterations it took.
    pub iterations: usize,
    /// The best residual when it ended.
    pub residual: f64,
    /// The time that it took.
    pub time: Duration,
}

/// The outcome of a solve.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The solution, or else the best finite point seen.
    pub z: Vec<f64>,
    /// `M z + q`, or `F(z)`.
    pub w: Vec<f64>,
    /// How the solve ended.
    pub status: Status,
    /// What happened, and what to try next.
    pub message: String,
    /// The name of the method that ran last.
    pub method: &'static str,
    /// The iterations of all methods that ran.
    pub iterations: usize,
    /// The residual of z. It also exceeds the tolerance where the error is what fails.
    pub residual: f64,
    /// An estimate of `max |z - z*|` in the units of z, or NaN if there is none.
    pub error: f64,
    /// The time taken.
    pub time: Duration,
    /// The residual after each iteration, if it was asked for.
    pub history: Option<Vec<f64>>,
    /// A Farkas vector, if the status is `Infeasible`.
    pub certificate: Option<Vec<f64>>,
    /// The methods' own counts, such as `pivots`.
    pub counts: Vec<(&'static str, usize)>,
    /// What the automatic choice tried, in order.
    pub attempts: Vec<Attempt>,
    /// All isolated solutions, if branching was asked to list them.
    pub solutions: Vec<Vec<f64>>,
}

impl Solution {
    /// The outcome of a second try at the same problem, with the record and the better point of both.
    pub(crate) fn followed_by(mut self, later: Self) -> Self {
        self.extend(&later);
        self.time += later.time;
        (self.status, self.message, self.method, self.certificate) =
            (later.status, later.message, later.method, later.certificate);
        if later.residual < self.residual {
            (self.z, self.w) = (later.z, later.w);
            (self.residual, self.error) = (later.residual, later.error);
        }
        self
    }

    /// Adds the record of a further solve.
    pub(crate) fn extend(&mut self, later: &Self) {
        self.iterations += later.iterations;
        self.attempts.extend_from_slice(&later.attempts);
        if let (Some(history), Some(more)) = (&mut self.history, &later.history) {
            history.extend(more);
        }
        later
            .counts
            .iter()
            .for_each(|&(name, more)| count(&mut self.counts, name, more));
    }
}

pub(crate) fn count(counts: &mut Vec<(&'static str, usize)>, name: &'static str, more: usize) {
    match counts.iter_mut().find(|c| c.0 == name) {
        Some(count) => count.1 += more,
        None => counts.push((name, more)),
    }
}
