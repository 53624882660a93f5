//! What the plan needs to know of M, each from a sample or from one cheap look.

use std::collections::HashSet;
use std::f64::consts::PI;

use crate::error::{Error, Result};
use crate::linalg::{
    Csr, Matrix, ORDERING_WORK, Team, has_cholesky, is_positive_definite, memory, predict_fill,
    sample,
};
use crate::monitor::{Monitor, Progress, Termination};

/// From this order on, products are cheap beside a factorization.
pub(super) const LARGE: usize = 1500;
/// From this order on, a dense matrix repays a look at its rank and its band.
const SIZEABLE: usize = 200;
/// The rows sampled for their entries, for the band of a dense matrix, and for their surroundings.
const SAMPLE: (usize, usize, usize) = (600, 16, 12);
/// The order of the block whose rank stands for that of M.
const PATCH: usize = 128;
/// That block is deficient if it has an eigenvalue below this, with a unit diagonal: for dense M, and for sparse.
const DEFICIENT: (f64, f64) = (1e-3, 1e-9);
/// The half-widths of the bands that are tried, and the most by which a step on one may leave the error.
const BANDS: ([usize; 3], f64) = ([1, 2, 8], 0.4);
/// A band up to this total width is factored sooner than a hierarchy is built.
const NARROW: usize = 8;
/// A ball in a mesh grows by less than this with its third step: by 2 in the plane and under 3 in space.
const MESH_GROWTH: f64 = 3.3;
/// A longer row is a hub, whose surroundings say nothing of the others'.
const HUB: usize = 200;
/// The positive entries off the diagonal, as a share of the negative: the most in a diffusion, and the least in a solid or a plate.
const POSITIVE: (f64, f64) = (0.3, 0.25);
/// The rows of a solid or a plate sum to less than this share of their negative entries.
const IMBALANCE: f64 = 0.1;
/// A light row that sums to less than this share of its largest entry has no mass.
const MASSLESS: f64 = 1e-3;
/// SOR is unlikely to win if the grid promises more sweeps than this.
const MANY_SWEEPS: f64 = 300.0;
/// The work of building a hierarchy and solving with it, for each entry of M.
const HIERARCHY_WORK: f64 = 350.0;
/// The factorizations that active-set steps typically take.
pub(super) const STEPS: f64 = 10.0;
/// A singular M defeats those steps. The interior point then takes this many times their work.
const SINGULAR: f64 = 3.0;
/// The work of those steps for each entry of M, as a guess before the symbolic analysis: `a + b sqrt(n)` on a mesh, and `c` elsewhere.
const FACTOR_GUESS: (f64, f64, f64) = (1000.0, 5.0, 5e4);
/// Dense steps take the cube of the order over this.
const DENSE_SPEED: f64 = 75.0;
/// The work that stands for a factor that does not fit.
const UNAFFORDABLE: f64 = 1e13;
/// Contact matrices are assembled with errors of this size, and behave as monotone ones all the same.
const NEARLY: f64 = 1e-4;

#[derive(Clone, Copy, Default)]
pub(super) struct Facts {
    pub order: usize,
    pub entries: f64,
    pub dense: bool,
    pub positive_diagonal: bool,
    /// Whether M is a tridiagonal Z-matrix.
    pub tridiagonal_z: bool,
    /// The half-width of a band that dominates a dense matrix.
    pub band: Option<usize>,
    /// Whether a sample of the entries is symmetric.
    pub symmetric: bool,
    /// Whether even a small block of a symmetric matrix is nearly singular.
    pub deficient: bool,
    /// Whether the graph of M grows like a mesh, so that neither a factor nor a hierarchy fills in.
    pub mesh: bool,
    /// Whether the entries about a zero diagonal mirror each other with opposite signs, as in optimality conditions.
    pub saddle: bool,
    /// The predicted work of multigrid, if M suits it.
    pub hierarchy_work: Option<f64>,
    /// Whether the size of the grid, or the stiffness of a solid, promises slow sweeps.
    pub slow_sweeps: bool,
    /// Whether M is as stiff as a solid and has no mass, so that sweeps are not worth a try.
    pub static_solid: bool,
}

impl Facts {
    pub(super) fn of(m: &Matrix<'_>) -> Result<Self> {
        let (order, (below, above)) = (m.n(), m.bandwidth());
        let positive_diagonal = m.has_positive_diagonal();
        let tridiagonal_z = positive_diagonal && m.is_z() && below <= 1 && above <= 1;
        let mut facts = Self {
            order,
            entries: m.nnz() as f64,
            dense: m.as_csr().is_none(),
            positive_diagonal,
            tridiagonal_z,
            ..Self::default()
        };
        match m.as_csr() {
            _ if tridiagonal_z => {}
            Some(csr) if order >= LARGE => facts.survey_sparse(m, csr)?,
            None if order >= SIZEABLE && positive_diagonal => {
                facts.band = BANDS.0.into_iter().find(|&width| is_dominant(m, width));
                let mut rows = Vec::from_iter(sample(order, PATCH.min(order / 4)));
                rows.sort_unstable();
                rows.dedup();
                let block = m.principal(&rows)?;
                facts.symmetric = block.is_symmetric();
                facts.deficient = facts.symmetric && is_deficient(&block, DEFICIENT.0)?;
            }
            None => facts.symmetric = positive_diagonal && (order < 2 || m.mirrors(0, order - 1)),
            Some(_) => {}
        }
        Ok(facts)
    }

    fn survey_sparse(&mut self, m: &Matrix<'_>, csr: &Csr<'_>) -> Result<()> {
        let (n, diagonal) = (self.order, m.diagonal());
        let (mut positive, mut negative, mut excesses) = (0.0, 0.0, Vec::new());
        (self.symmetric, self.saddle) = (true, !self.positive_diagonal);
        for i in sample(n, SAMPLE.0) {
            let scale = m.row_scale()[i];
            for (j, v) in csr.entries(i).filter(|e| e.0 != i && e.1 != 0.0).take(HUB) {
                let mirror = csr.get(j, i);
                self.symmetric &= m.mirrors(i, j);
                self.saddle &= v * mirror < 0.0 || (diagonal[i] > 0.0 && diagonal[j] > 0.0);
                *(if v > 0.0 {
                    &mut positive
                } else {
                    &mut negative
                }) += v.abs() / scale;
            }
            excesses.push(csr.row(i).1.iter().sum::<f64>().abs() / scale);
        }
        let balls = Vec::from_iter(sample(n, SAMPLE.2).map(|i| ball(csr, i, 3, usize::MAX)));
        let mut growths =
            Vec::from_iter(balls.iter().map(|ball| ball.0.len() as f64 / ball.1 as f64));
        self.mesh = quantile(&mut growths, 2) < MESH_GROWTH;
        if !self.positive_diagonal {
            return Ok(());
        }
        let stiff = positive >= POSITIVE.1 * negative;
        if self.symmetric && stiff {
            let mut rows = ball(csr, balls[0].0[0], PATCH, PATCH).0;
            rows.sort_unstable();
            self.deficient = is_deficient(&m.principal(&rows)?, DEFICIENT.1)?;
        }
        let balanced = self.symmetric && excesses.iter().sum::<f64>() < IMBALANCE * negative;
        let (below, above) = m.bandwidth();
        let elliptic =
            m.is_z() || (below + above > NARROW && (positive < POSITIVE.0 * negative || balanced));
        self.hierarchy_work =
            (elliptic && self.mesh && !self.deficient).then_some(HIERARCHY_WORK * self.entries);
        // Young's rate, from the least eigenvalue of a Laplacian with as many layers and this much mass.
        let layers = if 8 * below < n {
            (n / below.max(1)) as f64
        } else {
            (n as f64).sqrt()
        };
        // The lightest rows set the rate.
        let mass = quantile(&mut excesses, 50);
        self.static_solid = stiff && self.symmetric && mass < MASSLESS;
        let least = mass + 0.5 * (PI / layers).powi(2);
        self.slow_sweeps = stiff || 1e8f64.ln() / (8.0 * least).sqrt() > MANY_SWEEPS;
        Ok(())
    }

    /// The work of active-set steps, as far as it can be told without a symbolic analysis.
    pub(super) fn factor_guess(&self) -> f64 {
        let (n, (a, b, c)) = (self.order as f64, FACTOR_GUESS);
        let sparse = self.entries * if self.mesh { a + b * n.sqrt() } else { c };
        (n.powi(3) / DENSE_SPEED).min(if self.dense { f64::INFINITY } else { sparse })
    }

    /// The same from the symbolic analysis.
    pub(super) fn factor_work(&self, m: &Matrix<'_>, mon: &mut Monitor<'_>) -> Progress<f64> {
        let Some(csr) = m.as_csr() else {
            return Ok(self.factor_guess());
        };
        match mon.with_work_callback(|on_work| predict_fill(csr, on_work)) {
            Ok(fill) if memory::require(fill.bytes(self.symmetric), "").is_ok() => {
                let work = STEPS * fill.work(self.symmetric) + ORDERING_WORK * self.entries;
                Ok(if self.deficient {
                    SINGULAR * work
                } else {
                    work
                })
            }
            Ok(_) | Err(Termination::Error(Error::Memory(_))) => Ok(UNAFFORDABLE),
            Err(termination) => Err(termination),
        }
    }
}

/// The value below which one in `parts` lies.
fn quantile(values: &mut [f64], parts: usize) -> f64 {
    *values
        .select_nth_unstable_by(values.len() / parts, f64::total_cmp)
        .1
}

/// The rows within `steps` of `centre`, up to `most` of them, and how many lie within one step less.
fn ball(csr: &Csr<'_>, centre: usize, steps: usize, most: usize) -> (Vec<usize>, usize) {
    let (mut rows, mut seen, mut inner) = (vec![centre], HashSet::from([centre]), 0);
    for _ in 0..steps {
        for k in std::mem::replace(&mut inner, rows.len())..inner {
            let columns = csr.row(rows[k]).0;
            if columns.len() <= HUB && rows.len() < most {
                rows.extend(
                    columns
                        .iter()
                        .map(|&j| j as usize)
                        .filter(|&j| seen.insert(j)),
                );
            }
        }
    }
    (rows, inner)
}

fn is_deficient(block: &Matrix<'_>, least: f64) -> Result<bool> {
    let scale = Vec::from_iter(block.diagonal().iter().map(|d| d.sqrt().recip()));
    // An entry that overflows in this scale shows a block that is far from definite.
    let Ok(scaled) = block.scaled(&scale, &scale) else {
        return Ok(true);
    };
    Ok(!is_positive_definite(&scaled, -least, Team::SERIAL)?)
}

/// Whether the entries outside the band are small beside the band's own margin of dominance.
fn is_dominant(m: &Matrix<'_>, width: usize) -> bool {
    sample(m.n(), SAMPLE.1).all(|i| {
        let (mut inside, mut outside) = (0.0, 0.0);
        m.for_row(i, |j, v| {
            *(if i.abs_diff(j) <= width {
                &mut inside
            } else {
                &mut outside
            }) += v.abs()
        });
        outside <= BANDS.1 * (2.0 * m.diagonal()[i] - inside)
    })
}

/// Whether M is monotone or nearly so. `None` if the test does not fit in memory or in `budget`.
pub(super) fn is_monotone(
    m: &Matrix<'_>,
    budget: f64,
    mon: &mut Monitor<'_>,
) -> Progress<Option<bool>> {
    let team = mon.team;
    mon.with_work_callback(|on_work| {
        let scale = m.equilibrate_symmetric(vec![1.0; m.n()]);
        let mut within = |work| {
            if work > budget {
                Err(Error::Memory(String::new()))
            } else {
                on_work(work)
            }
        };
        match m
            .scaled(&scale, &scale)
            .and_then(|scaled| has_cholesky(&scaled, NEARLY, team, &mut within))
        {
            Err(Error::Memory(_)) => Ok(None),
            other => other.map(Some),
        }
    })
}
