//! Manufactured problems in time, with nonlinear laws, and about an axis.

use crate::draw::Draw;
use crate::families::{Family, composite, region};

pub const ALL: [Family; 8] = [
    ("transient 1D", transient),
    ("transient", transient),
    ("nonlinear 1D", nonlinear),
    ("nonlinear", nonlinear),
    ("both 1D", both),
    ("axial diffusion", axial_diffusion),
    ("axial elasticity", |draw| axial_vector(draw, "elasticity")),
    ("axial stokes", |draw| axial_vector(draw, "stokes")),
];

/// A conductivity that stays positive, and perhaps a reaction.
fn law(draw: &mut Draw, beta: f64) -> String {
    match draw.pick(if draw.dim == 1 { 5 } else { 4 }) {
        0 => format!("beta = '{beta:?}*(1 + u^2)'"),
        1 => format!("beta = '{beta:?}*exp(u/2)'"),
        2 => format!("beta = {beta:?}\nreaction = '{:?}*u^2/L^2'", 3.0 * beta),
        3 => format!("beta = '{beta:?}*sqrt(1 + L^2*dot(grad(u), grad(u)))'"),
        _ => format!("beta = '{beta:?}*interpolate(u, [[-1, 1], [0.3, 2], [1, 1.5]])'"),
    }
}

/// A factor that oscillates, decays, or has a kink.
fn course(draw: &mut Draw) -> String {
    match draw.pick(3) {
        0 => format!("(1 + 0.5*sin({:.2}*t/D))", draw.between(1.0, 12.0)),
        1 => format!("exp(-{:.2}*t/D)", draw.between(0.1, 2.0)),
        _ => format!("(1 + abs(t/D - {:.2}))", draw.between(0.1, 0.9)),
    }
}

fn in_time(draw: &mut Draw, mut keys: impl FnMut(&mut Draw, f64) -> String) -> String {
    let (duration, outputs) = (draw.decades(-3.0, 5.0), 1 + draw.pick(3));
    let text = composite(draw, "diffusion", |draw| {
        let (beta, fourier) = (draw.decades(-1.0, 1.0), draw.decades(-1.5, 1.0));
        let exact = format!("{}*{}", draw.wave(), course(draw));
        format!("{}\ncapacity = '{:?}*D/L^2'\nexact = '{exact}'", keys(draw, beta), beta / fourier)
    });
    let text = text
        .replace("[define]\n", &format!("[define]\nD = {duration:?}\n"))
        .replace("tolerance = 1e-6", "tolerance = 1e-5");
    text + &format!("[time]\nend = 'D'\noutputs = {outputs}\n")
}

fn transient(draw: &mut Draw) -> String {
    in_time(draw, |draw, beta| match draw.pick(3) {
        0 if draw.dim == 1 => format!("beta = '{beta:?}*(1 + t/D)'"),
        1 => format!("beta = {beta:?}\nvelocity = '{beta:?}*grad(X^2)'"),
        _ => format!("beta = {beta:?}"),
    })
}

fn both(draw: &mut Draw) -> String {
    in_time(draw, law)
}

fn nonlinear(draw: &mut Draw) -> String {
    let text = composite(draw, "diffusion", |draw| {
        let beta = draw.decades(-1.0, 1.0);
        format!("{}\nexact = '{}'", law(draw, beta), draw.wave())
    });
    text.replace("transfer = '5/L'", "transfer = '(5 + u^2)/L'")
}

/// A cylinder or a ball, with a ball on the axis or a ring around it.
fn turned(draw: &mut Draw, equation: &str, mut material: impl FnMut(&mut Draw) -> String) -> String {
    let half = format!("box({}, {})", draw.at(&[0.0, -1.0]), draw.at(&[1.0, 1.0]));
    let domain = if draw.chance(0.3) { format!("{half}*{}", draw.ball(&[], 0.99)) } else { half };
    let center = [if draw.chance(0.5) { 0.0 } else { 0.5 }, draw.between(-0.3, 0.3)];
    let radius = draw.between(0.15, 0.35);
    format!("symmetry = 'axial'\n{}", draw.head(equation, &domain, true))
        + &region("part", &draw.ball(&center, radius), &material(draw))
        + &region("host", "", &material(draw))
        + if draw.chance(0.4) { "[[boundary]]\nwhere = 'Y > 0.3'\nflux = 'exact'\n" } else { "" }
}

fn even_wave(draw: &mut Draw) -> String {
    draw.wave().replace('X', "X^2")
}

fn axial_diffusion(draw: &mut Draw) -> String {
    turned(draw, "diffusion", |draw| format!("beta = {:?}\nexact = '{}'", draw.decades(-2.0, 2.0), even_wave(draw)))
}

fn axial_vector(draw: &mut Draw, equation: &str) -> String {
    turned(draw, equation, |draw| {
        let (mu, u) = (draw.decades(-1.0, 1.0), format!("['X*{}', '{}']", even_wave(draw), even_wave(draw)));
        match equation {
            "stokes" => format!("mu = {mu:?}\nexact = {{ u = {u}, p = '{}/L' }}", even_wave(draw)),
            _ => format!("young = {mu:?}\npoisson = {:?}\nexact = {u}", draw.between(0.0, 0.48)),
        }
    })
}
