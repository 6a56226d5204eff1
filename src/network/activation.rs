//! The functions that neurons apply.

use crate::base::simd::{sin, tanh};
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
}

impl Activation {
    /// An argument at which the value is exactly one.
    pub(crate) fn unit_argument(self) -> f64 {
        match self {
            Self::Tanh => 40.0,
            Self::Sin => FRAC_PI_2,
        }
    }

    /// Replaces the arguments in `jet[0]` by the values, and fills `jet[1]` and `jet[2]` with the derivatives.
    #[inline(always)]
    pub(crate) fn apply<const FMA: bool>(self, jet: [&mut [f64]; 3]) {
        let [values, slopes, curvatures] = jet;
        let all = values.iter_mut().zip(slopes).zip(curvatures);
        match self {
            Self::Tanh => {
                for ((value, slope), curvature) in all {
                    [*value, *slope, *curvature] = tanh::<FMA>(*value);
                }
            }
            Self::Sin => {
                for ((value, slope), curvature) in all {
                    [*value, *slope, *curvature] = sin::<FMA>(*value);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Jets(Activation, Vec<f64>);

    impl Kernel for Jets {
        type Output = [Vec<f64>; 3];
        #[inline(always)]
        fn run<const FMA: bool>(self) -> Self::Output {
            let mut jet = [self.1.clone(), self.1.clone(), self.1];
            self.0.apply::<FMA>(jet.each_mut().map(|v| &mut v[..]));
            jet
        }
    }

    #[test]
    fn values_and_slopes_are_within_a_few_ulp_with_and_without_vectors() {
        let wide = (-40_000..40_000).map(|i| f64::from(i) * 9.73e-4);
        let xs: Vec<f64> = wide.chain((1..300).map(|i| 0.83f64.powi(i))).collect();
        let exact = |activation, x: f64| match activation {
            Activation::Tanh => [x.tanh(), x.cosh().powi(-2)],
            Activation::Sin => [x.sin(), x.cos()],
        };
        for activation in [Activation::Tanh, Activation::Sin] {
            for jet in [vectorized(Jets(activation, xs.clone())), Jets(activation, xs.clone()).run::<false>()] {
                for (i, &x) in xs.iter().enumerate() {
                    let [value, slope] = exact(activation, x);
                    assert!((jet[0][i] - value).abs() <= 3.0 * f64::EPSILON * value.abs(), "{activation:?} at {x}");
                    assert!((jet[1][i] - slope).abs() <= 6.0 * f64::EPSILON * slope.abs(), "{activation:?} at {x}");
                }
            }
            assert_eq!(vectorized(Jets(activation, vec![activation.unit_argument()]))[0], [1.0]);
        }
    }
}
