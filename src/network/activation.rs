//! The activation functions with their first two derivatives, on many points at once.
//!
//! Chebyshev's polynomials come from those of the second kind, which obey `U_{k+1} = 2x·U_k − U_{k−1}`:
//!
//! ```text
//! T_k = x·U_{k−1} − U_{k−2},    T_k' = k·U_{k−1},    T_k'' = k·U'_{k−1}.
//! ```

use crate::base::simd::{fma, sin, tanh};
use std::f64::consts::FRAC_PI_2;

/// The function that each neuron applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Activation {
    /// The hyperbolic tangent, as in the paper.
    Tanh,
    /// The sine.
    Sin,
    /// Chebyshev's polynomials, of a degree that each neuron fixes. Only the energy loss takes them.
    Chebyshev,
}

impl Activation {
    /// The bias with which a neuron that has no weights is exactly one.
    pub(crate) fn unit_argument(self) -> f64 {
        match self {
            Self::Tanh => 40.0,
            Self::Sin => FRAC_PI_2,
            Self::Chebyshev => 0.0,
        }
    }

    /// Replaces `w·x` in `jet[0]` by the values, and fills `jet[1]` and `jet[2]` with the derivatives. For a polynomial, `b`
    /// is no bias but the degree. The lengths are a multiple of [`LANES`].
    #[inline(always)]
    pub(crate) fn apply<const FMA: bool>(self, b: f64, jet: [&mut [f64]; 3]) {
        let [values, slopes, curvatures] = jet;
        if self == Self::Chebyshev {
            let [values, slopes, curvatures] =
                [values.as_chunks_mut().0, slopes.as_chunks_mut().0, curvatures.as_chunks_mut().0];
            for ((value, slope), curvature) in values.iter_mut().zip(slopes).zip(curvatures) {
                [*value, *slope, *curvature] = chebyshev::<FMA>(b as u8, *value);
            }
            return;
        }
        let all = values.iter_mut().zip(slopes).zip(curvatures);
        if self == Self::Tanh {
            for ((value, slope), curvature) in all {
                [*value, *slope, *curvature] = tanh::<FMA>(*value);
            }
        } else {
            for ((value, slope), curvature) in all {
                [*value, *slope, *curvature] = sin::<FMA>(*value);
            }
        }
    }
}

/// The number of points whose recurrences run side by side.
pub const LANES: usize = 8;

/// `T_k` and its first two derivatives, for k the `degree`.
#[inline(always)]
fn chebyshev<const FMA: bool>(degree: u8, x: [f64; LANES]) -> [[f64; LANES]; 3] {
    // The recurrence and its derivative start from U_{−1} = 0 and U_{−2} = −1.
    let (mut u, mut u_before) = ([0.0; LANES], [-1.0; LANES]);
    let (mut du, mut du_before) = ([0.0; LANES], [0.0; LANES]);
    for _ in 0..degree {
        for lane in 0..LANES {
            let two_x = x[lane] + x[lane];
            let du_next = fma::<FMA>(two_x, du[lane], fma::<FMA>(2.0, u[lane], -du_before[lane]));
            let u_next = fma::<FMA>(two_x, u[lane], -u_before[lane]);
            (du[lane], du_before[lane]) = (du_next, du[lane]);
            (u[lane], u_before[lane]) = (u_next, u[lane]);
        }
    }
    let [mut values, mut slopes, mut curvatures] = [[0.0; LANES]; 3];
    for lane in 0..LANES {
        values[lane] = fma::<FMA>(x[lane], u[lane], -u_before[lane]);
        slopes[lane] = f64::from(degree) * u[lane];
        curvatures[lane] = f64::from(degree) * du[lane];
    }
    [values, slopes, curvatures]
}

/// Replaces each x in `values` by `T_k(x)`, and writes `T_k'(x)` to `slopes`. Without the second derivative there are registers
/// for twice the lanes, so the lengths must be a multiple of `2·LANES`.
#[inline(always)]
pub fn chebyshev_slopes<const FMA: bool>(degree: u8, values: &mut [f64], slopes: &mut [f64]) {
    const WIDE: usize = 2 * LANES;
    for (x, slope) in values.as_chunks_mut::<WIDE>().0.iter_mut().zip(slopes.as_chunks_mut::<WIDE>().0) {
        let two_x = x.map(|x| x + x);
        // Two steps are taken at a time, so that nothing is swapped. An odd degree starts one step on, from U_0 and U_{−1}.
        let parity = f64::from(degree % 2);
        let (mut u, mut u_before) = ([parity; WIDE], [parity - 1.0; WIDE]);
        for _ in 0..degree / 2 {
            for lane in 0..WIDE {
                u_before[lane] = fma::<FMA>(two_x[lane], u[lane], -u_before[lane]);
                u[lane] = fma::<FMA>(two_x[lane], u_before[lane], -u[lane]);
            }
        }
        for lane in 0..WIDE {
            x[lane] = fma::<FMA>(x[lane], u[lane], -u_before[lane]);
            slope[lane] = f64::from(degree) * u[lane];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::simd::{Kernel, vectorized};

    struct ActivationJets(Activation, Vec<f64>);

    impl Kernel for ActivationJets {
        type Output = [Vec<f64>; 3];
        #[inline(always)]
        fn run<const FMA: bool>(self) -> Self::Output {
            let mut jet = [self.1.clone(), self.1.clone(), self.1];
            self.0.apply::<FMA>(0.0, jet.each_mut().map(|v| &mut v[..]));
            jet
        }
    }

    #[test]
    fn values_and_slopes_are_within_a_few_ulp_with_and_without_vectors() {
        let wide = (-40_000..40_000).map(|i| f64::from(i) * 9.73e-4);
        let xs: Vec<f64> = wide.chain((1..300).map(|i| 0.83f64.powi(i))).collect();
        let exact = |activation, x: f64| match activation {
            Activation::Tanh => [x.tanh(), x.cosh().powi(-2)],
            _ => [x.sin(), x.cos()],
        };
        for activation in [Activation::Tanh, Activation::Sin] {
            for jet in [
                vectorized(ActivationJets(activation, xs.clone())),
                ActivationJets(activation, xs.clone()).run::<false>(),
            ] {
                for (i, &x) in xs.iter().enumerate() {
                    let [value, slope] = exact(activation, x);
                    assert!((jet[0][i] - value).abs() <= 3.0 * f64::EPSILON * value.abs(), "{activation:?} at {x}");
                    assert!((jet[1][i] - slope).abs() <= 6.0 * f64::EPSILON * slope.abs(), "{activation:?} at {x}");
                }
            }
            assert_eq!(vectorized(ActivationJets(activation, vec![activation.unit_argument()]))[0], [1.0]);
        }
    }
}
