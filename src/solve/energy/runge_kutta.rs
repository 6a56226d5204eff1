//! Diagonally implicit Runge–Kutta schemes that are stiffly accurate and L-stable, and share one diagonal entry, so that all
//! their stages share a matrix.

pub const DIAGONAL: f64 = 0.25;

/// Slope 0 is the one at the start of a step, and each stage gives a further one. The last stage is the result.
pub struct Scheme {
    /// For each stage, the weights of the slopes before its own.
    pub stages: &'static [&'static [f64]],
    /// The weights of all slopes in a result of order three.
    pub embedded: &'static [f64],
}

/// The implicit part of ARK4(3)6L[2]SA, from Kennedy and Carpenter, "Additive Runge–Kutta schemes for
/// convection–diffusion–reaction equations" (2003). Its stages are of second order, which matters where boundary values change.
pub const SMOOTH: Scheme = Scheme {
    stages: &[
        &[0.25],
        &[8611.0 / 62500.0, -1743.0 / 31250.0],
        &[5012029.0 / 34652500.0, -654441.0 / 2922500.0, 174375.0 / 388108.0],
        &[15267082809.0 / 155376265600.0, -71443401.0 / 120774400.0, 730878875.0 / 902184768.0, 2285395.0 / 8070912.0],
        &[82889.0 / 524892.0, 0.0, 15625.0 / 83664.0, 69875.0 / 102672.0, -2260.0 / 8211.0],
    ],
    embedded: &[
        4586570599.0 / 29645900160.0,
        0.0,
        178811875.0 / 945068544.0,
        814220225.0 / 1159782912.0,
        -3700637.0 / 11593932.0,
        61727.0 / 225920.0,
    ],
};

/// The scheme of order four in Hairer and Wanner, "Solving Ordinary Differential Equations II". It needs no slope at the
/// start, and after a jump there is none.
pub const RESTART: Scheme = Scheme {
    stages: &[
        &[0.0],
        &[0.0, 0.5],
        &[0.0, 17.0 / 50.0, -1.0 / 25.0],
        &[0.0, 371.0 / 1360.0, -137.0 / 2720.0, 15.0 / 544.0],
        &[0.0, 25.0 / 24.0, -49.0 / 48.0, 125.0 / 16.0, -85.0 / 12.0],
    ],
    embedded: &[0.0, 59.0 / 48.0, -17.0 / 96.0, 225.0 / 32.0, -85.0 / 12.0, 0.0],
};

/// One solve at the end of the step, for a problem with no rates.
pub const QUASI_STATIC: Scheme = Scheme { stages: &[&[1.0 - DIAGONAL]], embedded: &[1.0 - DIAGONAL, DIAGONAL] };

/// The share of the step at which a stage lies.
pub fn abscissa(weights: &[f64]) -> f64 {
    weights.iter().sum::<f64>() + DIAGONAL
}

impl Scheme {
    /// The weights of all slopes in the result.
    pub fn weights(&self) -> impl Iterator<Item = f64> {
        self.stages[self.stages.len() - 1].iter().copied().chain([DIAGONAL])
    }

    /// The weights of the slopes in the estimate of the error.
    pub fn errors(&self) -> impl Iterator<Item = f64> {
        self.weights().zip(self.embedded).map(|(weight, embedded)| weight - embedded)
    }
}

/// The order of the schemes. The embedded ones have one less, so their error in one step goes as this power of its length.
pub const ORDER: f64 = 4.0;
/// A step aims at this share of the error that it may have, since a rejected one costs more than a short one.
const STEP_AIM: f64 = 0.65;
/// The order is taken to fall by this much with each step that does not show it, so that a longer one is tried in the end.
const FADING_OF_ORDER: f64 = 0.15;

/// A step whose error is below this share of what it may have can grow by some factor, whatever order is observed.
pub fn share_for_growth(factor: f64) -> f64 {
    STEP_AIM / factor.powf(ORDER)
}

/// The power of the step that its error goes as. That is four where all is smooth, and may be one where the problem is stiff.
pub struct ObservedOrder {
    order: f64,
    /// The length and the error of the last step that was tried.
    last: (f64, f64),
}

impl Default for ObservedOrder {
    fn default() -> Self {
        Self { order: ORDER, last: (f64::NAN, f64::NAN) }
    }
}

impl ObservedOrder {
    /// Only a longer step shows the order. So it is taken to be ever lower, until one is tried.
    pub fn observe(&mut self, h: f64, error: f64) {
        let (length, then) = std::mem::replace(&mut self.last, (h, error));
        let order =
            if h > 1.5 * length { (error / then).ln() / (h / length).ln() } else { self.order - FADING_OF_ORDER };
        self.order = if order.is_nan() { ORDER } else { order.clamp(1.0, ORDER) };
    }

    /// How much longer the next step may be, after one whose error was some share of what is allowed.
    pub fn growth(&self, share: f64) -> f64 {
        (STEP_AIM / share).powf(self.order.recip()).clamp(1.0, if share < share_for_growth(4.0) { 4.0 } else { 2.0 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One step of `y' = rate·(y − g) + g'` from `g(0)`, and its estimate. With `g = 0` it starts from 1.
    fn step(scheme: &Scheme, rate: f64, g: fn(f64) -> [f64; 2], start: f64, h: f64) -> [f64; 2] {
        let (mut slopes, mut y) = (vec![rate * (start - g(0.0)[0]) + g(0.0)[1]], start);
        for weights in scheme.stages {
            let base = start + h * weights.iter().zip(&slopes).map(|(a, k)| a * k).sum::<f64>();
            let [value, slope] = g(abscissa(weights) * h);
            y = (base + DIAGONAL * h * (slope - rate * value)) / (1.0 - DIAGONAL * h * rate);
            slopes.push((y - base) / (DIAGONAL * h));
        }
        [y, h * scheme.errors().zip(&slopes).map(|(e, k)| e * k).sum::<f64>()]
    }

    #[test]
    fn they_are_of_fourth_order_with_an_estimate_of_third_and_damp_what_is_stiff() {
        for scheme in [&SMOOTH, &RESTART] {
            let [coarse, fine] = [0.02f64, 0.01].map(|h| {
                let [y, estimate] = step(scheme, -2.0, |t| [t.exp(); 2], 2.0, h);
                [y - h.exp() - (-2.0 * h).exp(), estimate]
            });
            assert!((coarse[0] / fine[0] - 32.0).abs() < 3.0 && (coarse[1] / fine[1] - 16.0).abs() < 2.0);
            assert!(step(scheme, -1e8, |_| [0.0; 2], 1.0, 1.0)[0].abs() < 1e-6);
        }
    }
}
