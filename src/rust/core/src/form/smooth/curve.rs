//! Straight lines between the fits at the anchors.

pub(super) struct Curve {
    pub x: Vec<f64>,
    /// The fit at each anchor, and the slope from there to the next.
    lines: Vec<[f64; 2]>,
}

impl Curve {
    pub fn new(x: Vec<f64>, fits: &[f64]) -> Self {
        let slope = |k: usize| {
            x.get(k + 1)
                .map_or(0.0, |next| (fits[k + 1] - fits[k]) / (next - x[k]))
        };
        let lines = (0..x.len()).map(|k| [fits[k], slope(k)]).collect();
        Self { x, lines }
    }

    /// The last anchor that is not past `x`.
    pub fn place_of(&self, x: f64) -> usize {
        self.x.partition_point(|&anchor| anchor <= x) - 1
    }

    #[inline(always)]
    pub fn at(&self, place: usize, x: f64) -> f64 {
        let [fit, slope] = self.lines[place];
        fit + slope * (x - self.x[place])
    }
}
