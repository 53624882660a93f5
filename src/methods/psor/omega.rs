//! Choosing omega from the rate at which the sweeps converge (Hageman and Young, 1981, chapter 9).

/// Steps that grow by this factor show that omega is too large.
const GROWTH: f64 = 1e3;
const LEAST: f64 = 1.0 / 64.0;
const HELD: usize = 60;

pub(super) enum Verdict {
    Continue,
    /// Omega was lowered; go back to the best point.
    Retreat,
    Diverged,
}

pub(super) struct Omega {
    pub value: f64,
    adaptive: bool,
    ceiling: f64,
    /// Sweeps since omega last changed, and the step length halfway through its trial.
    age: usize,
    midway: f64,
    /// The length of the very first step.
    first: f64,
    /// The shortest step at this omega, and the sweeps since.
    shortest: f64,
    idle: usize,
    /// The sweeps left before omega may rise.
    held: usize,
}

impl Omega {
    /// A given omega stays fixed. Otherwise it starts at 1, and rises only if `over_relax`.
    pub(super) fn new(given: Option<f64>, over_relax: bool) -> Self {
        let ceiling = if over_relax { 1.999 } else { 1.0 };
        Self {
            value: given.unwrap_or(1.0),
            adaptive: given.is_none(),
            ceiling,
            age: 0,
            midway: 0.0,
            first: 0.0,
            shortest: f64::INFINITY,
            idle: 0,
            held: 0,
        }
    }

    /// Starts from the value of an earlier solve. The early rates of a warm start overstate the best omega, so it stays a while.
    pub(super) fn resume(&mut self, value: f64) {
        if self.adaptive {
            (self.value, self.held) = (value, HELD);
        }
    }

    fn set(&mut self, value: f64) {
        (self.value, self.age, self.shortest, self.idle) = (value, 0, f64::INFINITY, 0);
    }

    /// Takes the length of the last step.
    pub(super) fn observe(&mut self, length: f64) -> Verdict {
        self.age += 1;
        self.held = self.held.saturating_sub(1);
        if self.first == 0.0 {
            self.first = length;
        }
        self.idle = if length < self.shortest {
            0
        } else {
            self.idle + 1
        };
        self.shortest = self.shortest.min(length);
        // Transients last about 1 / (2 - omega) sweeps.
        let trial = 2 * (1.5 / (2.0 - self.value).max(1e-3)).ceil() as usize;
        let growth = if self.adaptive {
            GROWTH
        } else {
            GROWTH.powi(4)
        };
        let blown = !length.is_finite() || length > growth * self.first;
        if !self.adaptive {
            return if blown {
                Verdict::Diverged
            } else {
                Verdict::Continue
            };
        }
        if blown || self.idle > 50 * trial {
            let lower = if self.value > 1.1 {
                0.5 * (self.value + 1.0)
            } else if self.value > 1.0 {
                1.0
            } else {
                0.5 * self.value
            };
            if lower < LEAST {
                return if blown {
                    Verdict::Diverged
                } else {
                    Verdict::Continue
                };
            }
            self.ceiling = lower;
            self.set(lower);
            return if blown {
                Verdict::Retreat
            } else {
                Verdict::Continue
            };
        }
        if self.age == trial / 2 {
            self.midway = length;
        } else if self.age >= trial {
            self.age = 0;
            self.raise((length / self.midway).powf(2.0 / trial as f64));
        }
        Verdict::Continue
    }

    fn raise(&mut self, rate: f64) {
        // A rate near omega - 1 is the best that omega allows, and says nothing about a larger one.
        if self.held == 0 && self.value >= 1.0 && rate < 1.0 && rate > (self.value - 1.0).powf(0.7)
        {
            let jacobi = (rate + self.value - 1.0) / (self.value * rate.sqrt());
            let best = 2.0 / (1.0 + (1.0 - jacobi * jacobi).max(0.0).sqrt());
            // Early rates understate the best omega. Aiming high is safe only well below 2.
            let aim = if best < 1.35 { best + 0.1 } else { best };
            // Omega comes back down only if it fails, so approach 2 in stages.
            let next = aim.min(2.0 - 0.4 * (2.0 - self.value)).min(self.ceiling);
            if next > self.value {
                self.set(next);
            }
        }
    }
}
