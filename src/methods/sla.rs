//! Successive linearization: O. L. Mangasarian, "Solution of general linear complementarity
//! problems via nondifferentiable concave minimization" (1996), algorithm 4.
//!
//! The solutions are the zeros of the concave `f = sum(min(z, w))` on the feasible region.
//! Each step solves the linear program whose cost is a supergradient (11) of f:
//!
//! ```text
//! c[i] = 0 if z[i] < w[i],   lam if z[i] = w[i],   1 if z[i] > w[i]
//! (z, w) <- a vertex that minimises (1 - c)'z + c'w   over   w = M z + q,  z >= 0,  w >= 0
//! ```
//!
//! For any M with a nonempty region, this ends in finitely many steps at a stationary vertex,
//! which need not be a solution. The linear programs have many optimal vertices, so by default
//! their ties are broken at random, and a descent that stalls restarts from random costs.

use fastrand::Rng;

use crate::error::{Result, require};
use crate::linalg::{Matrix, simd};
use crate::monitor::{Monitor, Progress, Termination, stop};
use crate::problem::Problem;
use crate::solution::{MethodId, Status};
use crate::steps::simplex::{Outcome, Simplex};
use crate::steps::standard::Standard;

/// The steps without a decrease in f after which a descent with random ties is given up.
const STALL_LIMIT: usize = 10;
/// The relative difference below which two values are tied.
const TIED: f64 = 1e-11;

const LP_FAILED: &str =
    "Rounding kept a linear program from being solved. Rescale the problem, or try method='auto'.";
const STATIONARY: &str = "The descent ended at a stationary vertex that is not a solution. Allow more restarts, or try method='branch', which can prove that there is none.";

/// Mangasarian's successive linearization algorithm.
#[derive(Clone, Debug)]
pub struct Sla {
    /// The weight of `w[i]` in the supergradient where `z[i] = w[i]`, from 0 to 1.
    pub lam: f64,
    /// The size of the noise on the costs. With 0, the algorithm is as printed.
    pub tie_break: f64,
    /// The most restarts. `None` allows from 20 on large problems to 5,000 on small ones, and none without noise.
    pub restarts: Option<usize>,
    /// The seed of the noise and the restarts.
    pub seed: u64,
}

impl Default for Sla {
    fn default() -> Self {
        Self {
            lam: 0.0,
            tie_break: 1e-3,
            restarts: None,
            seed: 0,
        }
    }
}

impl Sla {
    pub(crate) fn validate(&self, _n: usize) -> Result<()> {
        require((0.0..=1.0).contains(&self.lam), || {
            format!("lam must be from 0 to 1, but it is {}", self.lam)
        })?;
        require((0.0..f64::INFINITY).contains(&self.tie_break), || {
            format!(
                "tie_break must be finite and not negative, but it is {}",
                self.tie_break
            )
        })
    }

    pub(crate) fn run(&self, p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Progress {
        mon.enter(MethodId::Sla);
        let orthant = (0..p.n()).all(|i| p.lower[i] == 0.0 && p.upper[i] == f64::INFINITY);
        // Scaling changes the objective, so the printed algorithm keeps the caller's units.
        if orthant && self.tie_break == 0.0 {
            return self.search(p, z0, None, mon);
        }
        let near = Standard::around(p, &p.origin())?;
        let outcome = self.search_form(p, &near, z0, mon);
        if !matches!(&outcome, Err(Termination::Status(status, _)) if status.is_setback())
            || !near.is_relaxed()
        {
            return outcome;
        }
        self.search_form(p, &Standard::new(p)?, z0, mon)
    }

    fn search_form(
        &self,
        p: Problem<'_>,
        standard: &Standard,
        z0: &[f64],
        mon: &mut Monitor<'_>,
    ) -> Progress {
        let m = Matrix::sparse(standard.m.view())?;
        let form = Problem {
            m: &m,
            q: &standard.q,
            lower: &vec![0.0; standard.n()],
            upper: &vec![f64::INFINITY; standard.n()],
        };
        self.search(form, &standard.lift(p, z0), Some(standard), mon)
    }

    /// Descends on `form`, a problem on the orthant, from `x0` and then from random costs.
    fn search(
        &self,
        form: Problem<'_>,
        x0: &[f64],
        standard: Option<&Standard>,
        mon: &mut Monitor<'_>,
    ) -> Progress {
        let n = form.n();
        let mut search = Search {
            options: self,
            standard,
            lp: Simplex::new(form, mon.team),
            rng: Rng::with_seed(self.seed),
            point: [x0, x0].concat(),
            cost: vec![0.0; 2 * n],
        };
        form.m.affine(x0, form.q, &mut search.point[n..], mon.team);
        search.linearize();
        let mut sound = search.descend(mon)?;
        let default = (1_000_000 / (form.m.nnz() + n + 1)).clamp(20, 5000);
        let default = if self.tie_break == 0.0 { 0 } else { default };
        for _ in 0..self.restarts.unwrap_or(default) {
            if !sound {
                break;
            }
            mon.count("restarts", 1);
            search.randomize_costs();
            sound = search.descend(mon)?;
        }
        if !sound {
            return stop(Status::Stalled, LP_FAILED);
        }
        stop(Status::Stationary, STATIONARY)
    }
}

struct Search<'a> {
    options: &'a Sla,
    standard: Option<&'a Standard>,
    lp: Simplex,
    rng: Rng,
    /// z and then w.
    point: Vec<f64>,
    /// The costs of z and w. None is negative, so every linear program is bounded.
    cost: Vec<f64>,
}

impl Search<'_> {
    /// Sets the costs to the supergradient (11) at the current point, plus the noise.
    fn linearize(&mut self) {
        let n = self.point.len() / 2;
        for i in 0..n {
            let (z, w) = (self.point[i], self.point[n + i]);
            let c = if (z - w).abs() <= TIED * (z + w).abs() {
                self.options.lam
            } else {
                f64::from(z > w)
            };
            (self.cost[i], self.cost[n + i]) = (1.0 - c, c);
        }
        for cost in &mut self.cost {
            *cost += self.options.tie_break * self.rng.f64();
        }
    }

    /// Puts a random cost on one of each pair, so that the next vertex may be any solution.
    fn randomize_costs(&mut self) {
        let n = self.point.len() / 2;
        self.cost.fill(0.0);
        let bias = self.rng.f64();
        for i in 0..n {
            let side = usize::from(self.rng.f64() < bias);
            self.cost[side * n + i] = self.rng.f64();
        }
    }

    /// Moves to the vertex of least cost, and submits it. False means that rounding prevented it.
    fn step(&mut self, mon: &mut Monitor<'_>) -> Progress<bool> {
        self.lp.set_costs(|j| self.cost[j]);
        if self.lp.solve(mon)? != Outcome::Optimal {
            let y = self.lp.farkas();
            mon.certify_infeasible(
                &self
                    .standard
                    .map(|s| s.restore_certificate(&y))
                    .unwrap_or(y),
            )?;
            return Ok(false);
        }
        for (j, x) in self.point.iter_mut().enumerate() {
            // Rounding must not decide a tie at zero.
            let value = self.lp.value(j);
            *x = if value > self.lp.resolution(j) {
                value
            } else {
                0.0
            };
        }
        let x = self.lp.point();
        mon.end_iteration(&self.standard.map(|s| s.restore(&x)).unwrap_or(x))?;
        Ok(true)
    }

    /// Steps from the current costs to a stationary vertex, unless rounding prevents it.
    fn descend(&mut self, mon: &mut Monitor<'_>) -> Progress<bool> {
        let printed = self.options.tie_break == 0.0;
        let (mut best, mut since_improvement) = (f64::INFINITY, 0);
        while self.step(mon)? {
            let (z, w) = self.point.split_at(self.point.len() / 2);
            let f: f64 = z.iter().zip(w).map(|(z, w)| z.min(*w)).sum();
            // The linearization equals f where it was taken, so this is the printed test.
            let reached = if printed {
                simd::dot(&self.cost, &self.point)
            } else {
                f
            };
            since_improvement = if reached < best * (1.0 - TIED) {
                0
            } else {
                since_improvement + 1
            };
            best = best.min(f);
            if since_improvement >= if printed { 1 } else { STALL_LIMIT } {
                return Ok(true);
            }
            self.linearize();
        }
        Ok(false)
    }
}
