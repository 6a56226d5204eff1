//! STL, binary or text, and OBJ.
//!
//! They are read here because the usual crates round text to single precision, and take any file that begins with
//! `solid` for text, as many binary ones do.

use super::decode;
use crate::base::space::Point;

/// The most triangles in a file.
const MAX_TRIANGLES: usize = 1_000_000;

type Triangles = Vec<[Point; 3]>;

/// The triangles of a file, or what is wrong with it.
pub fn triangles(bytes: &[u8]) -> Result<Triangles, String> {
    let stated =
        bytes.get(80..84).and_then(|count| count.try_into().ok()).map(|count| u32::from_le_bytes(count) as usize);
    let fits = |spare: usize| {
        stated.filter(|count| (bytes.len() - 84).checked_sub(50 * count).is_some_and(|left| left <= spare))
    };
    let triangles = match (fits(0), || decode(bytes)) {
        (Some(count), _) => binary(bytes, count)?,
        (None, decoded) => match (decoded(), fits(49)) {
            (Some(text), _) => text_triangles(&text)?,
            (None, Some(count)) => binary(bytes, count)?,
            (None, None) => return Err("is neither text nor a whole binary STL; it may have been cut short".into()),
        },
    };
    match triangles.iter().position(|triangle| triangle.iter().any(|x| !x.is_finite() || x.max_abs() > 1e30)) {
        Some(k) => Err(format!("has a coordinate out of range in triangle {}", k + 1)),
        None => Ok(triangles),
    }
}

fn within_limit(count: usize) -> Result<(), String> {
    if count > MAX_TRIANGLES { Err(format!("has more than the limit of {MAX_TRIANGLES} triangles")) } else { Ok(()) }
}

fn binary(bytes: &[u8], count: usize) -> Result<Triangles, String> {
    within_limit(count)?;
    // Through the shortest decimal, so that a face drawn at 0.1 is found by `x == 0.1`.
    let number = |bytes: [u8; 4]| f32::from_le_bytes(bytes).to_string().parse().unwrap_or(f64::NAN);
    let triangle = |record: &[u8; 50]| [1, 2, 3].map(|k| Point::from_fn(|i| number(record.as_chunks().0[3 * k + i])));
    Ok(bytes[84..].as_chunks().0[..count].iter().map(triangle).collect())
}

/// The two text formats have no keyword in common, so one pass reads either.
fn text_triangles(text: &str) -> Result<Triangles, String> {
    let (mut triangles, mut vertices, mut facet) = (Vec::new(), Vec::new(), Vec::new());
    for (k, line) in text.replace("\\\n", " ").lines().enumerate() {
        let fault = |what: &str| format!("has {what} on line {}", k + 1);
        let mut words = line.split('#').next().unwrap_or("").split_whitespace();
        let keyword = words.next().unwrap_or("").to_ascii_lowercase();
        let mut point = || {
            let mut number = || words.next()?.replace(',', ".").parse().ok();
            (|| Some(Point([number()?, number()?, number()?])))().ok_or_else(|| fault("a vertex without three numbers"))
        };
        match keyword.as_str() {
            "v" => vertices.push(point()?),
            "vertex" => facet.push(point()?),
            "endloop" => triangulate(&std::mem::take(&mut facet), &mut triangles),
            "f" => {
                let corner = |word: &str| {
                    let number: isize = word.split('/').next()?.parse().ok()?;
                    let index = if number < 0 {
                        vertices.len().checked_add_signed(number)?
                    } else {
                        (number as usize).checked_sub(1)?
                    };
                    vertices.get(index).copied()
                };
                let corners: Option<Vec<Point>> = words.map(corner).collect();
                triangulate(&corners.ok_or_else(|| fault("a face with a vertex that does not exist"))?, &mut triangles);
            }
            _ => {}
        }
        within_limit(triangles.len())?;
    }
    if triangles.is_empty() { Err("has no triangles; STL and OBJ are the formats read".into()) } else { Ok(triangles) }
}

fn triangulate(corners: &[Point], triangles: &mut Triangles) {
    if corners.len() <= 3 || corners.iter().any(|x| !x.is_finite()) {
        return triangles.extend(corners.first_chunk());
    }
    let normal =
        corners.windows(2).fold(Point::ZERO, |sum, side| sum + (side[0] - corners[0]).cross(side[1] - corners[0]));
    let (axis, mut indices) = (normal.longest_axis(), Vec::<usize>::new());
    earcut::Earcut::new().earcut(corners.iter().map(|x| [x[(axis + 1) % 3], x[(axis + 2) % 3]]), &[], &mut indices);
    // Ear clipping skips corners that lie on a straight side. A triangle of no area for each keeps the surface closed.
    let mut used = vec![false; corners.len()];
    indices.iter().for_each(|&k| used[k] = true);
    let kept: Vec<usize> = (0..corners.len()).filter(|&k| used[k]).collect();
    for (&from, &to) in kept.iter().zip(kept.iter().cycle().skip(1)) {
        let skipped = (1..(to + corners.len() - from) % corners.len()).map(|step| from + step);
        indices.extend(skipped.flat_map(|k| [from, k % corners.len(), (k + 1) % corners.len()]));
    }
    triangles.extend(indices.as_chunks().0.iter().map(|own: &[usize; 3]| own.map(|k| corners[k])));
}
