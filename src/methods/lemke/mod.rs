//! Lemke's method (Management Science 11, 1965).
//!
//! In exact arithmetic it solves the problem, or proves it infeasible, when M is copositive-plus,
//! which includes monotone M; and it solves it when M is a P-matrix or strictly copositive.
//! When rounding spoils the path, it is followed on `M + shift I` around a moving centre, which
//! makes a copositive M strictly so and keeps the bases away from singularity.

mod game;
mod path;

use super::standard::Standard;
use crate::error::Result;
use crate::monitor::{Flow, Monitor, stop};
use crate::problem::{Problem, check_positive};
use crate::solution::Status;
pub(crate) use game::{is_game, solve_game};
use path::{End, Path};

/// The shifts of the scaled matrix, in the order tried.
const SHIFTS: [f64; 4] = [1e-9, 1e-7, 1e-5, 1e-3];
/// The most times the centre moves for one shift.
const RECENTRINGS: usize = 30;

/// Options of `lemke`.
#[derive(Clone, Debug, Default)]
pub struct Lemke {
    /// The positive covering vector; `None` takes ones on the scaled rows.
    pub covering: Option<Vec<f64>>,
    /// Seeds the rule for ties. Any seed but 0 also draws the covering vector, if none is given.
    pub seed: u64,
}

impl Lemke {
    pub(crate) fn validate(&self, n: usize) -> Result<()> {
        self.covering
            .as_ref()
            .map_or(Ok(()), |d| check_positive("covering", d, n))
    }

    /// Zero on the rows of multipliers, so that the path stays within every box.
    fn covering(&self, form: &Standard) -> Vec<f64> {
        let mut random = fastrand::Rng::with_seed(self.seed);
        let entries = form.variables.iter().map(|v| match &self.covering {
            Some(given) => given[v.source] * v.row.abs(),
            None if self.seed == 0 => 1.0,
            None => 0.1 + random.f64(),
        });
        entries
            .chain(std::iter::repeat(0.0))
            .take(form.n())
            .collect()
    }

    pub(crate) fn run(&self, p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Flow {
        let form = Standard::new(p)?;
        let (n, covering) = (form.n(), self.covering(&form));
        mon.limit_iterations(100_000 + 200 * n);
        let mut path = Path::new(&form, 0.0, self.seed, mon);
        if (0..p.n()).any(|i| z0[i] != p.clip(i, 0.0)) {
            path.basic = form
                .lift(p, z0)
                .iter()
                .enumerate()
                .map(|(i, &x)| if x > 0.0 { n + i } else { i })
                .collect();
            path.follow(&vec![1.0; n], 50 + n, &|x| form.restore(x), mon)?;
            mon.offer(&form.restore(&path.point()))?;
            path.basic = (0..n).collect();
        }
        let end = path.follow(&covering, usize::MAX, &|x| form.restore(x), mon)?;
        mon.offer(&form.restore(&path.point()))?;
        if let End::Ray(direction) = &end {
            mon.refute(&form.restore_certificate(direction))?;
        }
        for shift in SHIFTS {
            self.proximal(&form, shift, &covering, mon)?;
        }
        match end {
            End::Ray(_) => stop(
                Status::Ray,
                "The path left along a ray, which proves nothing for this M. Try another covering vector, or method='auto' or 'branch'.",
            ),
            _ => stop(
                Status::Stalled,
                "Rounding kept the path from the tolerance. Try another seed, a larger tol, or method='auto'.",
            ),
        }
    }

    fn proximal(
        &self,
        form: &Standard,
        shift: f64,
        covering: &[f64],
        mon: &mut Monitor<'_>,
    ) -> Flow {
        let (n, mut path) = (form.n(), Path::new(form, shift, self.seed, mon));
        let (ones, mut best, mut failures) = (vec![1.0; n], f64::INFINITY, 0);
        for step in 0..RECENTRINGS {
            if step == 0
                || !matches!(
                    path.follow(&ones, 50 + n / 2, &|x| form.restore(x), mon)?,
                    End::Complementary
                )
            {
                mon.count("restarts", 1);
                path.basic = (0..n).collect();
                if !matches!(
                    path.follow(covering, 1000 + 20 * n, &|x| form.restore(x), mon)?,
                    End::Complementary
                ) {
                    break;
                }
            }
            let centre = path.point();
            let residual = mon.offer(&form.restore(&centre))?;
            failures += usize::from(residual > 0.7 * best);
            best = best.min(residual);
            if failures > 2 {
                break;
            }
            path.q = form
                .q
                .iter()
                .zip(&centre)
                .map(|(q, x)| q - shift * x)
                .collect();
        }
        Ok(())
    }
}
