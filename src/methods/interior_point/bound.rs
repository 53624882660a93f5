//! One finite bound of the interior-point method, with its slack and its dual.

use crate::problem::Problem;

/// A value for each half of a saddle-point problem, such as the primal and the dual of a program.
pub(super) type PrimalDual = [f64; 2];

/// One finite bound, whose slack tends to `sign * (x[row] - value)`.
#[derive(Default)]
pub(super) struct Bound {
    pub row: usize,
    pub sign: f64,
    pub value: f64,
    pub slack: f64,
    pub dual: f64,
    pub d_slack: f64,
    pub d_dual: f64,
    /// The product of slack and dual that the next direction aims for.
    pub target: f64,
    /// Whether the slack is in the second half. The dual is in the other.
    pub second: bool,
    /// Whether the slack fell faster than the dual in the last step, which marks an active bound (Tapia).
    pub predicted_active: bool,
}

impl Bound {
    /// The bounds of the rows that are not fixed.
    pub(super) fn all(p: Problem<'_>, signs: Option<&[i8]>) -> Vec<Self> {
        let sides = |row: usize| [(row, 1.0, p.lower[row]), (row, -1.0, p.upper[row])];
        let finite = (0..p.n())
            .filter(|&i| p.lower[i] < p.upper[i])
            .flat_map(sides)
            .filter(|side| side.2.is_finite());
        let bound = |(row, sign, value): (usize, f64, f64)| Self {
            row,
            sign,
            value,
            second: signs.is_some_and(|signs| signs[row] < 0),
            ..Self::default()
        };
        finite.map(bound).collect()
    }

    #[inline(always)]
    pub(super) fn distance(&self, x: &[f64]) -> f64 {
        self.sign * (x[self.row] - self.value)
    }

    /// The slack's entry and the dual's. It also takes those two back to the halves.
    #[inline(always)]
    pub(super) fn own(&self, [first, second]: PrimalDual) -> PrimalDual {
        std::hint::select_unpredictable(self.second, [second, first], [first, second])
    }

    /// The slack and the dual after a step of these lengths.
    #[inline(always)]
    pub(super) fn after(&self, lengths: PrimalDual) -> PrimalDual {
        let [slack, dual] = self.own(lengths);
        [
            self.slack + slack * self.d_slack,
            self.dual + dual * self.d_dual,
        ]
    }
}
