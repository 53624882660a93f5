//! Takes the constraint rows out of optimality conditions, which leaves a problem with a positive diagonal.
//!
//! A constraint is a row with a zero diagonal whose column is a multiple of it. With `lambda = c y`:
//!
//! ```text
//! w[x] = P x + q - B'lambda,    w[y] = B x + d
//! ```
//!
//! Fixed unknowns move into q and d. A constraint that owns a free unknown j, which no constraint
//! after it has, gives it the new meaning `u[j] = B[k] x / B[k, j]`. With `x = T u`, the matrix becomes
//! `T'P T`, and that row has one entry. A row with one entry is a bound, whose multiplier is
//! `w[j] / B[k, j]` where it binds (Andersen and Andersen, 1995). The few other rows are the border.

use sprs::{CsMatI, CsMatViewI};

use crate::auto::HIERARCHY_WORK;
use crate::error::Result;
use crate::linalg::memory::{self, CSR_BYTES};
use crate::linalg::{Csr, Matrix, Team, WorkCallback, predict_fill};
use crate::problem::Problem;

/// The most rows in the border. Each costs a few more solves of the rest.
const MAX_BORDER: usize = 12;
/// A row of T with more entries would fill `T'P T`. Interpolation between two faces in space gives five.
const MAX_SUBSTITUTED: usize = 32;
/// The owned entry must be this fraction of its row's largest, as a threshold pivot is.
const PIVOT: f64 = 0.1;
/// A column is a multiple of its row if their ratios agree to this fraction, which allows for a scaling of the rows.
const PROPORTIONAL: f64 = 1e-12;

/// The memory of the lists and vectors of presolve, for each row.
const ROW_BYTES: f64 = 100.0;

/// What an unknown's bounds allow presolve to do.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Fixed,
    Free,
    /// Bounded by zero on one side, as a multiplier is.
    Signed,
    Bounded,
}

impl Kind {
    pub(super) fn of(p: Problem<'_>) -> Vec<Self> {
        let kind = |(&lower, &upper): (&f64, &f64)| match (lower, upper) {
            _ if lower == upper => Self::Fixed,
            (f64::NEG_INFINITY, f64::INFINITY) => Self::Free,
            (0.0, f64::INFINITY) | (f64::NEG_INFINITY, 0.0) => Self::Signed,
            _ => Self::Bounded,
        };
        p.lower.iter().zip(p.upper).map(kind).collect()
    }
}

/// A row of B, on the unknowns that remain.
pub(super) struct Constraint {
    pub row: usize,
    /// The c of `lambda = c y`.
    pub ratio: f64,
    pub entries: Vec<(usize, f64)>,
}

/// What depends on M and on the kinds of the bounds alone.
pub(super) struct Reduction {
    /// The row of M for each unknown that remains.
    pub unknowns: Vec<usize>,
    /// T, unless it is the identity.
    transform: Option<Csr<'static>>,
    pub m: Matrix<'static>,
    /// The constraints on u: those with one entry, and the others.
    pub bounds: Vec<Constraint>,
    pub border: Vec<Constraint>,
}

impl Reduction {
    /// `None` unless all that remains has a positive diagonal and a small border.
    pub(super) fn new(
        m: &Matrix<'_>,
        kinds: &[Kind],
        team: Team,
        on_work: WorkCallback<'_>,
    ) -> Result<Option<Self>> {
        let (n, diagonal) = (m.n(), m.diagonal());
        let is_unknown = |i: usize| kinds[i] != Kind::Fixed && diagonal[i] > 0.0;
        let rows = (0..n).filter(|&i| kinds[i] != Kind::Fixed && !is_unknown(i));
        if rows
            .clone()
            .any(|i| diagonal[i] != 0.0 || kinds[i] == Kind::Bounded)
        {
            return Ok(None);
        }
        // Without free unknowns, every row with several entries would be in the border.
        let has_several = |&i: &usize| {
            let mut count = 0;
            m.for_row(i, |j, _| count += usize::from(is_unknown(j)));
            count > 1
        };
        if !(0..n).any(|i| is_unknown(i) && kinds[i] == Kind::Free)
            && rows.clone().filter(has_several).nth(MAX_BORDER).is_some()
        {
            return Ok(None);
        }
        memory::require(ROW_BYTES * n as f64, "presolve")?;
        let (unknowns, mut places) = (
            Vec::from_iter((0..n).filter(|&i| is_unknown(i))),
            vec![None; n],
        );
        unknowns
            .iter()
            .enumerate()
            .for_each(|(k, &i)| places[i] = Some(k));
        let Some(constraints) = rows
            .map(|row| constraint(m, row, kinds, &places))
            .collect::<Option<Vec<_>>>()
        else {
            return Ok(None);
        };
        let (bounds, others): (Vec<_>, Vec<_>) = constraints
            .into_iter()
            .filter(|c| !c.entries.is_empty())
            .partition(|c| c.entries.len() == 1);
        let mut is_free = Vec::from_iter(unknowns.iter().map(|&i| kinds[i] == Kind::Free));
        bounds.iter().for_each(|c| is_free[c.entries[0].0] = false);
        let Some(owned) = choose_owned(&others, &is_free).filter(|_| !unknowns.is_empty()) else {
            return Ok(None);
        };
        // Short rows that stay in the border would not fill a factor of the whole. A border takes about
        // as many solves by multigrid as active-set steps take factors, so one of each is compared.
        let long = others
            .iter()
            .filter(|c| c.entries.len() > MAX_SUBSTITUTED)
            .count();
        if let Some(csr) = m
            .as_csr()
            .filter(|_| long == 0 && owned.len() < others.len())
            && predict_fill(csr, on_work)?.work(true) < HIERARCHY_WORK * csr.nnz() as f64
        {
            return Ok(None);
        }
        // A column may hold no entry that its row lacks.
        let mut coupled = 0;
        for &i in &unknowns {
            m.for_row(i, |j, _| {
                coupled += usize::from(kinds[j] != Kind::Fixed && places[j].is_none())
            });
        }
        if coupled
            != bounds
                .iter()
                .chain(&others)
                .map(|c| c.entries.len())
                .sum::<usize>()
        {
            return Ok(None);
        }
        let mut reduction = Self {
            m: m.principal(&unknowns)?,
            unknowns,
            transform: None,
            bounds,
            border: others,
        };
        let fits = owned.is_empty() || reduction.substitute(&owned, team)?;
        Ok(fits.then_some(reduction))
    }

    /// Changes the variables, for these constraints of the border and the unknowns that they own. Returns false if T is too full.
    fn substitute(&mut self, owned: &[(usize, usize)], team: Team) -> Result<bool> {
        let (n, mut rows) = (self.unknowns.len(), std::collections::HashMap::new());
        // The sum of these multiples of the rows of T.
        let combine = |rows: &std::collections::HashMap<usize, Vec<(usize, f64)>>,
                       entries: &[(usize, f64)]| {
            let mut sum = std::collections::BTreeMap::new();
            for &(j, v) in entries {
                for &(k, t) in rows.get(&j).map_or(&[(j, 1.0)][..], Vec::as_slice) {
                    *sum.entry(k).or_insert(0.0) += v * t;
                }
            }
            Vec::from_iter(sum)
        };
        let mut others = Vec::from_iter(std::mem::take(&mut self.border).into_iter().map(Some));
        for &(k, j) in owned.iter().rev() {
            let Some(mut c) = others[k].take() else {
                continue;
            };
            let pivot = c.entries.iter().find(|e| e.0 == j).map_or(1.0, |e| e.1);
            c.entries
                .iter_mut()
                .for_each(|e| e.1 = if e.0 == j { 1.0 } else { -e.1 / pivot });
            let row = combine(&rows, &c.entries);
            if row.len() > MAX_SUBSTITUTED {
                return Ok(false);
            }
            rows.insert(j, row);
            self.bounds.push(Constraint {
                entries: vec![(j, pivot)],
                ..c
            });
        }
        let transformed = |c: Constraint| Constraint {
            entries: combine(&rows, &c.entries),
            ..c
        };
        self.border = others.into_iter().flatten().map(transformed).collect();
        let mut t = Csr::new(n);
        for j in 0..n {
            rows.get(&j)
                .map_or(&[(j, 1.0)][..], Vec::as_slice)
                .iter()
                .for_each(|&(k, v)| t.push(k, v));
            t.end_row();
        }
        let growth = (t.nnz() as f64 / n as f64).powi(2);
        memory::require(6.0 * CSR_BYTES * growth * self.m.nnz() as f64, "presolve")?;
        let product = multiply(&t.transpose(), &multiply(&self.m.to_csr(), &t));
        (self.m, self.transform) = (Matrix::compact(product, team)?, Some(t));
        Ok(self.m.has_positive_diagonal())
    }

    /// `T'g`, for a vector `g` of the whole problem.
    pub(super) fn restrict(&self, g: &[f64]) -> Vec<f64> {
        let own = Vec::from_iter(self.unknowns.iter().map(|&i| g[i]));
        let Some(t) = &self.transform else { return own };
        let mut sum = vec![0.0; own.len()];
        own.iter()
            .enumerate()
            .for_each(|(i, g)| t.entries(i).for_each(|(j, v)| sum[j] += v * g));
        sum
    }

    /// Writes `x = T u` to its rows of `z`.
    pub(super) fn expand(&self, u: &[f64], z: &mut [f64]) {
        for (k, &i) in self.unknowns.iter().enumerate() {
            z[i] = self.transform.as_ref().map_or(u[k], |t| t.row_dot(k, u));
        }
    }
}

/// Row `row` as a constraint, if its column is a multiple of it that keeps the multiplier's sign.
fn constraint(
    m: &Matrix<'_>,
    row: usize,
    kinds: &[Kind],
    places: &[Option<usize>],
) -> Option<Constraint> {
    let (mut entries, mut ratio, mut is_sound) = (Vec::new(), None, true);
    m.for_row(row, |j, v| match places[j] {
        Some(place) => {
            let own = -m.get(j, row) / v;
            let ratio = *ratio.get_or_insert(own);
            is_sound &= own.is_normal() && (own - ratio).abs() <= PROPORTIONAL * ratio.abs();
            entries.push((place, v));
        }
        None => is_sound &= kinds[j] == Kind::Fixed,
    });
    let ratio = ratio.unwrap_or(1.0);
    (is_sound && (ratio > 0.0 || kinds[row] == Kind::Free)).then_some(Constraint {
        row,
        ratio,
        entries,
    })
}

/// Pairs of a constraint and a free unknown that no later one has. `None` if too many are left for the border.
fn choose_owned(constraints: &[Constraint], is_free: &[bool]) -> Option<Vec<(usize, usize)>> {
    let is_short = |c: &Constraint| {
        c.entries.len() <= MAX_SUBSTITUTED && c.entries.iter().any(|e| is_free[e.0])
    };
    let mut is_open = Vec::from_iter(constraints.iter().map(is_short));
    let mut border = is_open.iter().filter(|open| !**open).count();
    // For each unknown, the open constraints that have it, and the sum of their numbers, which names the last one.
    let (mut users, mut owned) = (vec![(0usize, 0usize); is_free.len()], Vec::new());
    for (k, c) in constraints.iter().enumerate().filter(|e| is_open[e.0]) {
        c.entries
            .iter()
            .for_each(|e| users[e.0] = (users[e.0].0 + 1, users[e.0].1 + k));
    }
    let mut waiting = Vec::from_iter((0..constraints.len()).rev());
    let mut unvisited = 0..constraints.len();
    while border <= MAX_BORDER {
        let closed = match waiting.pop() {
            Some(k) if is_open[k] => {
                let entries = &constraints[k].entries;
                let largest = entries.iter().fold(0.0, |most, e| e.1.abs().max(most));
                let candidates = entries
                    .iter()
                    .filter(|e| is_free[e.0] && users[e.0].0 == 1 && e.1.abs() >= PIVOT * largest);
                let Some(best) = candidates.min_by(|a, b| b.1.abs().total_cmp(&a.1.abs())) else {
                    continue;
                };
                owned.push((k, best.0));
                k
            }
            Some(_) => continue,
            // The rest form cycles, and the border takes a row of one.
            None => {
                let Some(k) = unvisited.find(|&k| is_open[k]) else {
                    return Some(owned);
                };
                border += 1;
                k
            }
        };
        is_open[closed] = false;
        for &(j, _) in &constraints[closed].entries {
            users[j] = (users[j].0 - 1, users[j].1 - closed);
            waiting.extend((users[j].0 == 1).then_some(users[j].1));
        }
    }
    None
}

fn multiply(a: &Csr<'_>, b: &Csr<'_>) -> Csr<'static> {
    fn view<'a>(x: &'a Csr<'_>) -> CsMatViewI<'a, f64, u32> {
        CsMatViewI::new(
            (x.nrows, x.ncols),
            &x.indptr[..],
            &x.indices[..],
            &x.values[..],
        )
    }
    let product: CsMatI<f64, u32> = &view(a) * &view(b);
    let (indptr, indices, values) = product.into_raw_storage();
    Csr {
        nrows: a.nrows,
        ncols: b.ncols,
        indptr: indptr.into(),
        indices: indices.into(),
        values: values.into(),
    }
}
