//! Values as colours and contour lines.
//!
//! A range that is symmetric about zero gets a diverging map from blue to red, and any other gets viridis. Contours are found
//! among the pixels, where two neighbours fall in different bands of the range.

use super::{Axis, Figure, TRANSPARENT, opaque};
use crate::base::numeric::sort_ascending;

/// The share of a pixel's colour that remains under a contour line.
const UNDER_CONTOUR: f64 = 0.25;
/// A colour is dark if its red, green and blue sum to less than this.
const DARK: u32 = 270;
/// The bulk of some values lies between these quantiles.
const BULK_QUANTILES: [f64; 2] = [0.001, 0.999];
/// Values have a peak if their whole range is more than so many times that of their bulk.
const PEAK_RATIO: f64 = 3.0;

/// The lower and the upper end of the colour bar for some values, and whether a peak has been cut off. A singular peak would
/// leave one colour for all the rest.
pub(super) fn range(values: &[f64]) -> (f64, f64, bool) {
    let mut sorted: Vec<f64> = values.iter().copied().filter(|value| value.is_finite()).collect();
    sort_ascending(&mut sorted);
    let quantile = |share: f64| sorted.get((share * (sorted.len() as f64 - 1.0)) as usize).copied().unwrap_or(0.0);
    let (least, greatest) = (quantile(0.0), quantile(1.0));
    let [bulk_lo, bulk_hi] = BULK_QUANTILES.map(quantile);
    let bulk = bulk_hi - bulk_lo;
    let has_peak = bulk > 0.0 && greatest - least > PEAK_RATIO * bulk;
    if has_peak { (bulk_lo, bulk_hi, true) } else { (least, greatest, false) }
}

/// The colour at a fraction of the way along an axis.
fn colour_at(axis: &Axis, fraction: f64) -> [u8; 4] {
    let is_symmetric = axis.lo == -axis.hi;
    opaque(if is_symmetric {
        colorous::RED_BLUE.eval_continuous(1.0 - fraction)
    } else {
        colorous::VIRIDIS.eval_continuous(fraction)
    })
}

/// The colour of each value. NaN is transparent, and a value off the axis gets the colour of the nearer end.
pub(super) fn pixels(values: &[f64], axis: &Axis) -> Vec<[u8; 4]> {
    let pixel = |&value: &f64| {
        if value.is_nan() { TRANSPARENT } else { colour_at(axis, axis.fraction(value).clamp(0.0, 1.0)) }
    };
    values.iter().map(pixel).collect()
}

/// Adds the colour bar of an axis to a figure.
pub(super) fn bar(figure: &mut Figure, axis: &Axis) {
    let from_top: Vec<[u8; 4]> = (0..256).rev().map(|k| colour_at(axis, f64::from(k) / 255.0)).collect();
    figure.bar(axis, &from_top);
}

/// Draws `count` contour lines, whose levels divide an axis evenly, on the pixels of some values. `are_joined` tells whether two
/// neighbouring pixels show one surface.
pub(super) fn draw_contours(
    pixels: &mut [[u8; 4]],
    values: &[f64],
    columns: usize,
    axis: &Axis,
    count: usize,
    are_joined: impl Fn(usize, usize) -> bool,
) {
    if count == 0 {
        return;
    }
    let band = |pixel: usize| (axis.fraction(values[pixel]) * (count + 1) as f64).floor().clamp(0.0, count as f64);
    // The band of an empty pixel is NaN. Unlike `!=`, this comparison is then false.
    let is_level_between = |pixel: usize, neighbour: usize| {
        neighbour < values.len() && (band(pixel) - band(neighbour)).abs() > 0.0 && are_joined(pixel, neighbour)
    };
    for (pixel, colour) in pixels.iter_mut().enumerate() {
        let has_right_neighbour = (pixel + 1) % columns > 0;
        if (has_right_neighbour && is_level_between(pixel, pixel + 1)) || is_level_between(pixel, pixel + columns) {
            mark_contour(colour);
        }
    }
}

/// Moves a dark colour toward white, and a light one toward black.
fn mark_contour(colour: &mut [u8; 4]) {
    let is_dark = colour[..3].iter().map(|&channel| u32::from(channel)).sum::<u32>() < DARK;
    let ink = if is_dark { 255.0 } else { 0.0 };
    for channel in &mut colour[..3] {
        *channel = (ink + UNDER_CONTOUR * (f64::from(*channel) - ink)) as u8;
    }
}

/// Fills the plot area with the colours of values, given by rows from the top, and adds their colour bar.
pub fn paint(figure: &mut Figure, counts: [usize; 2], values: &[f64], axis: &Axis) {
    figure.image(counts, &pixels(values, axis));
    bar(figure, axis);
}
