//! Giving up on a measure that has stopped falling.

pub(crate) struct Patience {
    /// A value is a gain if it is below this share of the last one.
    share: f64,
    pub least: f64,
    /// The values since the last gain.
    pub idle: usize,
}

impl Patience {
    pub(crate) fn new(share: f64) -> Self {
        Self {
            share,
            least: f64::INFINITY,
            idle: 0,
        }
    }

    /// Returns whether `value` is a gain.
    pub(crate) fn observe(&mut self, value: f64) -> bool {
        (self.least, self.idle) = if value < self.share * self.least {
            (value, 0)
        } else {
            (self.least, self.idle + 1)
        };
        self.idle == 0
    }
}
