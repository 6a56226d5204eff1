//! The cubic spline through the fit points P of a DXF spline, with the lengths h of its chords as the steps of its parameter.
//!
//! Its derivatives D at the points make its curvature continuous. With the unit vectors δ along the chords,
//!
//! ```text
//! hᵢ·Dᵢ₋₁ + 2(hᵢ₋₁ + hᵢ)·Dᵢ + hᵢ₋₁·Dᵢ₊₁ = 3(hᵢ·δᵢ₋₁ + hᵢ₋₁·δᵢ).
//! ```
//!
//! At an end, D is the unit tangent that is given, or else the curvature is zero: `2·D₀ + D₁ = 3·δ₀`.

use crate::base::space::Point;
use crate::import::MAX_SIDES;
use crate::import::curves::SideChain;
use crate::import::splines::Splines;

/// Each Gauss–Seidel sweep at least halves the error, since the diagonal is twice the rest of its row.
const SWEEPS: usize = 54;

/// The spline through some points, with any `tangents` that are given at its start and end. None if the points are too few.
pub fn spline_through(
    mut points: Vec<Point>,
    tangents: [Option<Point>; 2],
    is_closed: bool,
    splines: &Splines,
) -> Option<SideChain> {
    points.dedup();
    if is_closed && points.last() != points.first() {
        points.push(points[0]);
    }
    let last = points.len().checked_sub(1).filter(|&last| last > 0)?;
    let lengths: Vec<f64> = points.windows(2).map(|pair| pair[0].distance(pair[1])).collect();
    let chord = |number: usize| (points[number + 1] - points[number]).normalized();
    let [start, end] = tangents.map(|tangent| tangent.map(Point::normalized).filter(|unit| unit.is_finite()));
    let mut slopes = vec![Point::ZERO; points.len()];
    for _ in 0..SWEEPS {
        for here in usize::from(!is_closed)..last {
            let before = (here + last - 1) % last;
            let (behind, ahead) = (chord(before) * 3.0 - slopes[before], chord(here) * 3.0 - slopes[here + 1]);
            slopes[here] =
                (behind * lengths[here] + ahead * lengths[before]) * (0.5 / (lengths[before] + lengths[here]));
        }
        if is_closed {
            slopes[last] = slopes[0];
        } else {
            slopes[0] = start.unwrap_or((chord(0) * 3.0 - slopes[1]) * 0.5);
            slopes[last] = end.unwrap_or((chord(last - 1) * 3.0 - slopes[last - 1]) * 0.5);
        }
    }
    let mut curve = SideChain::new();
    for (number, length) in lengths.iter().enumerate() {
        let (from, to) = (points[number], points[number + 1]);
        curve.extend(splines.bezier(&[
            from,
            from + slopes[number] * (length / 3.0),
            to - slopes[number + 1] * (length / 3.0),
            to,
        ]));
        if curve.len() > 4 * MAX_SIDES {
            break;
        }
    }
    Some(curve)
}
