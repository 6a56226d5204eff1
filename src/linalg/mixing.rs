//! Anderson's acceleration of a fixed-point iteration.

use faer::Mat;

/// Column by column, the combination of the iterates so far whose correction is least.
#[derive(Default)]
pub struct Mixing {
    last: Option<[Mat<f64>; 2]>,
    /// Differences of iterates and of their corrections, the second orthonormal.
    differences: Vec<[Mat<f64>; 2]>,
}

impl Mixing {
    pub fn next(&mut self, iterate: Mat<f64>, change: Mat<f64>) -> Mat<f64> {
        let reduced = |mut pair: [Mat<f64>; 2], differences: &[[Mat<f64>; 2]]| {
            for (earlier, k) in
                differences.iter().flat_map(|earlier| (0..earlier[0].ncols()).map(move |k| (earlier, k)))
            {
                let share: f64 = earlier[1].col(k).transpose() * pair[1].col(k);
                (0..2).for_each(|j| {
                    pair[j]
                        .col_as_slice_mut(k)
                        .iter_mut()
                        .zip(earlier[j].col_as_slice(k))
                        .for_each(|(own, its)| *own -= share * its)
                });
            }
            pair
        };
        if let Some([before, its_change]) = self.last.replace([iterate.clone(), change.clone()]) {
            let mut pair = reduced([&iterate - before, &change - its_change], &self.differences);
            for k in 0..iterate.ncols() {
                let scale = Some(pair[1].col(k).norm_l2())
                    .filter(|&norm| norm > 1e-6 * change.col(k).norm_l2() && norm.is_normal())
                    .map_or(0.0, f64::recip);
                pair.iter_mut().flat_map(|own| own.col_as_slice_mut(k)).for_each(|entry| *entry *= scale);
            }
            self.differences.push(pair);
        }
        let [mixed, _] = reduced([iterate, change], &self.differences);
        mixed
    }
}
