//! Choosing omega from the rate at which the sweeps converge (Hageman and Young, 1981, chapter 9).
//!
//! Young's theory holds where the slowest error keeps its shape from sweep to sweep. Where it turns
//! instead, as on a directed network, a larger omega has made things worse, and is taken back.
//!
//! The observed `rate` of SOR gives the spectral radius of Jacobi's iteration, and so the best omega:
//!
//! ```text
//! jacobi = (rate + omega - 1) / (omega sqrt(rate)),   best = 2 / (1 + sqrt(1 - jacobi^2))
//! ```

use crate::linalg::{Csr, Matrix, sample, simd};

/// A step this many times the first shows that omega is too large.
const RESTART_GROWTH: f64 = 1e3;
/// A step this many times the first is divergence. Convergent sweeps in mixed units can grow far.
const DIVERGED_GROWTH: f64 = 1e100;
/// The least omega, six halvings from 1.
const MIN_OMEGA: f64 = 1.0 / 64.0;
/// The largest omega. SOR cannot converge from 2 on.
const MAX_OMEGA: f64 = 1.999;
/// An omega this near 1 is lowered to 1 at once.
const NEAR_ONE: f64 = 1.1;
/// The least sweeps for which the omega of an earlier solve stays.
const MIN_FROZEN_SWEEPS: usize = 60;
/// The trials without a shorter step that lower omega.
const STALL_TRIALS: usize = 50;
/// Two steps whose cosine is below this have turned.
const TURNED: f64 = 0.5;
/// About this many rows stand for a step.
const SAMPLE: usize = 2000;
/// Gauss-Seidel that shrinks the step by this factor a sweep is left alone, as few sweeps remain.
const FAST_RATE: f64 = 0.3;
/// The same on a directed graph, where over-relaxation often does harm.
const FAST_RATE_DIRECTED: f64 = 0.75;
/// The rows sampled to tell whether the graph of M is directed.
const SYMMETRY_SAMPLE: usize = 4;

pub(super) enum Verdict {
    Continue,
    /// A trial has ended, and this is the best rate that the sweeps are likely to reach.
    ExpectedRate(f64),
    /// Omega was changed; go back to the best point.
    Restart,
    Diverged,
}

/// The omega that solved an earlier problem, and the most sweeps that one has taken.
pub(super) struct Settled {
    omega: f64,
    sweeps: usize,
}

pub(super) struct Omega {
    pub value: f64,
    adaptive: bool,
    max_omega: f64,
    /// Sweeps since omega last changed, and the step length halfway through its trial.
    age: usize,
    midway: f64,
    /// The length of the very first step.
    first: f64,
    /// The shortest step at this omega, and the sweeps since.
    shortest: f64,
    since_improvement: usize,
    /// All sweeps so far, and those before which omega may not rise.
    sweeps: usize,
    frozen_sweeps: usize,
    /// Samples of z after the last sweeps of a trial.
    samples: Vec<Vec<f64>>,
}

impl Omega {
    /// A given omega stays fixed. Otherwise it starts at 1, and rises only if `over_relax`.
    pub(super) fn new(given: Option<f64>, over_relax: bool) -> Self {
        Self {
            value: given.unwrap_or(1.0),
            adaptive: given.is_none(),
            max_omega: if over_relax { MAX_OMEGA } else { 1.0 },
            age: 0,
            midway: 0.0,
            first: 0.0,
            shortest: f64::INFINITY,
            since_improvement: 0,
            sweeps: 0,
            frozen_sweeps: 0,
            samples: Vec::new(),
        }
    }

    /// Starts from an earlier solve's omega. The rates of a warm start overstate the best one, so it
    /// stays for as many sweeps as that solve took. Otherwise it would creep up from step to step.
    pub(super) fn resume(&mut self, settled: Settled) {
        if self.adaptive {
            (self.value, self.frozen_sweeps) =
                (settled.omega, settled.sweeps.max(MIN_FROZEN_SWEEPS));
        }
    }

    /// What the next solve may resume, once this one is solved.
    pub(super) fn settled(&self) -> Settled {
        Settled {
            omega: self.value,
            sweeps: self.sweeps.max(self.frozen_sweeps),
        }
    }

    fn set(&mut self, value: f64) {
        (self.value, self.age, self.shortest, self.since_improvement) =
            (value, 0, f64::INFINITY, 0);
        self.samples.clear();
    }

    fn lower(&mut self) {
        self.max_omega = match self.value {
            value if value > NEAR_ONE => 0.5 * (value + 1.0),
            value if value > 1.0 => 1.0,
            value => 0.5 * value,
        };
        self.set(self.max_omega);
    }

    /// Takes the length of the last step, and the `z` that it led to. `gauss_seidel` is the matrix, if these are its plain sweeps.
    pub(super) fn observe(
        &mut self,
        length: f64,
        z: &[f64],
        gauss_seidel: Option<&Matrix<'_>>,
    ) -> Verdict {
        self.age += 1;
        self.sweeps += 1;
        if self.first == 0.0 {
            self.first = length;
        }
        self.since_improvement = if length < self.shortest {
            0
        } else {
            self.since_improvement + 1
        };
        self.shortest = self.shortest.min(length);
        // Transients last about 1 / (2 - omega) sweeps.
        let trial = 2 * (1.5 / (2.0 - self.value).max(2.0 - MAX_OMEGA)).ceil() as usize;
        let grown = |factor: f64| !length.is_finite() || length > factor * self.first;
        if !self.adaptive {
            return if grown(DIVERGED_GROWTH) {
                Verdict::Diverged
            } else {
                Verdict::Continue
            };
        }
        let blown = grown(RESTART_GROWTH);
        if blown || self.since_improvement > STALL_TRIALS * trial {
            // Steps can grow a long way in an H-matrix or in mixed units. So Gauss-Seidel, which is
            // sure to converge on those, has the last word, and no smaller omega is tried where none can help.
            let futile =
                self.value <= 1.0 && gauss_seidel.is_some_and(|m| m.is_z() || m.is_symmetric());
            if futile || (blown && self.value <= MIN_OMEGA) {
                self.set(1.0);
                self.adaptive = false;
            } else if self.value > MIN_OMEGA {
                self.lower();
            }
            return if blown {
                Verdict::Restart
            } else {
                Verdict::Continue
            };
        }
        if self.age + 3 > trial {
            self.samples
                .push(z.iter().step_by((z.len() / SAMPLE) | 1).copied().collect());
        }
        if self.age == trial / 2 {
            self.midway = length;
        } else if self.age >= trial {
            self.age = 0;
            let directed = gauss_seidel.is_some_and(is_directed);
            return Verdict::ExpectedRate(
                self.adapt((length / self.midway).powf(2.0 / trial as f64), directed),
            );
        }
        Verdict::Continue
    }

    /// Whether the last two steps point different ways.
    fn has_turned(&mut self) -> bool {
        let Ok([mut earlier, mut later, last]) =
            <[_; 3]>::try_from(std::mem::take(&mut self.samples))
        else {
            return false;
        };
        simd::axpy(-1.0, &later, &mut earlier);
        simd::axpy(-1.0, &last, &mut later);
        let lengths = simd::dot(&earlier, &earlier).sqrt() * simd::dot(&later, &later).sqrt();
        simd::dot(&earlier, &later) < TURNED * lengths
    }

    /// Returns the best rate that the sweeps are likely to reach.
    fn adapt(&mut self, rate: f64, directed: bool) -> f64 {
        // A rate near omega - 1 is the best that omega allows, and says nothing about another.
        let (turned, least) = (self.has_turned(), (self.value - 1.0).max(0.0).powf(0.7));
        // On a grid, the errors turn as omega nears its best, which is no fault while they shrink fast.
        let turned = turned && (directed || rate * rate > least);
        if rate
            <= least.max(if directed {
                FAST_RATE_DIRECTED
            } else {
                FAST_RATE
            })
            || self.value < 1.0
        {
            return rate;
        }
        if turned && self.value > 1.0 {
            self.lower();
            return least;
        }
        if turned || rate >= 1.0 || self.sweeps < self.frozen_sweeps {
            return if rate < 1.0 { rate } else { least };
        }
        let jacobi = (rate + self.value - 1.0) / (self.value * rate.sqrt());
        let best = 2.0 / (1.0 + (1.0 - jacobi * jacobi).max(0.0).sqrt());
        // Early rates understate the best omega. Aiming high is safe only well below 2.
        let target = if best < 1.35 { best + 0.1 } else { best };
        // Omega comes back down only if it fails, so approach 2 in stages.
        let next = target
            .min(2.0 - 0.4 * (2.0 - self.value))
            .min(self.max_omega);
        if next <= self.value {
            return rate;
        }
        self.set(next);
        best - 1.0
    }
}

fn is_directed(m: &Matrix<'_>) -> bool {
    let lacks_mirror = |csr: &Csr<'_>, i: usize| {
        csr.entries(i)
            .any(|(j, v)| v != 0.0 && csr.get(j, i) == 0.0)
    };
    m.as_csr()
        .is_some_and(|csr| sample(m.n(), SYMMETRY_SAMPLE).all(|i| lacks_mirror(csr, i)))
}
