//! Each file in `examples/` meets a number that is known from elsewhere, within its own tolerance.

use crate::common::{assert_near, converged, example, report};
use multi_transnet::Problem;

macro_rules! gallery {
    ($($(#[$attribute:meta])* $name:ident: $($report:ident = $right:expr),*;)*) => {$(
        #[test]
        $(#[$attribute])*
        fn $name() {
            let name = stringify!($name).trim_start_matches("long_").replace("imported_", "imported/").replace('_', "-");
            let problem = Problem::read(format!("examples/{name}.toml")).unwrap();
            let solution = converged(&problem);
            $(assert_near(report(&solution, stringify!($report)), $right, problem.settings().tolerance);)*
        }
    )*};
}

// Closed forms: resistances in series, Born's energy, Lamé's sphere, Rayleigh's multipoles, Obnosov's formula,
// Fourier's series, the conformal map of a bend, a heat balance, the transforms of Kirchhoff and Laplace, Neumann's
// solution, and Laplace's pressure in a round drop.
gallery! {
    contact_rod: heat_in = 5.0, left = 9.5, right = 3.0;
    membrane: permeation = 1.0 / 6.0, loading = 5.0 / 3.0;
    chip_stack: rise = 8.012_820_512_821;
    insulated_wire: centre = 0.894_300_070_420_2, heat_out = 20.0 * std::f64::consts::PI;
    born_ion: energy = -228.610_800_987_1;
    viscous_inclusion: inner_stress = 7.992_007_992_008, pressure_drop = 3.548_451_548_452;
    coated_sphere: particle_stress = 0.092_256_267_409_47, bulk_modulus = 2.009_285_051_068;
    disc_array: conductivity = 2.415_467_380_187;
    square_array: conductivity = 1.544_219_992_299;
    chip_spreader: rise = 104.947_7;
    bent_bar: conductance = 0.390_850_48;
    radiating_wall: face = 927.007_606_246_2;
    furnace_lining: loss = 4_785.238_119_77, joint = 1_122.437_606_51;
    pressure_vessel: swelling = 0.0055, hoop = 5.0;
    quenched_cable: centre = 23.722_599_455_6;
    spinning_disc: peak = 262_484_375.0, safety = 620e6 / 262_484_375.0,
        safety_by_bore = -620e6 * 7850e6 * 0.35 * 0.05 / 262_484_375.0_f64.powi(2);
    frozen_lake: thickness = 0.305_019_417;
    #[ignore = "long"]
    long_rounding_drop: area = 1.02 * std::f64::consts::PI, laplace_pressure = 1.02_f64.sqrt().recip();
    imported_cable: capacitance = std::f64::consts::TAU / 1.55_f64.acosh();
    imported_grains: conductivity = (31.0_f64 / 13.0).sqrt();
}

// Values on which high-order finite elements agree with themselves to more digits than are asked for here.
// `elements.py` and `bracket.py` in `benches/peers/` make them.
gallery! {
    l_shape: near_corner = 1.026_791_926_107;
    cooled_plate: edge = 18.253_756_537_1;
    roof: heat_loss = 9.491_447_8, top_left = 7.064_168, top_right = 0.761_293_53, bottom_left = 16.767_171;
    anisotropic_quadrant: conductance = 15.399_256, probe = 0.567_181_46;
    fibres: centre = 0.042_283_891_03, average = 0.020_732_469_97;
    bimetal_beam: deflection = -0.002_195_019_789;
    heat_sink: power = 1_278.487_485;
    fichera: total = 0.397_968, probe = 0.134_332;
    iron_bar: heat_flow = 0.539_98, warmest = 0.804_13;
    cantilever: deflection = -0.578_96;
    tapered_blade: lowest = 44.617_015, sixth = 391.404_175;
    imported_bracket: power = 31.95, average = 62.36;
}

#[test]
fn two_species() {
    let solution = converged(&example("two-species"));
    assert!(["u", "v"].iter().all(|field| solution.summary().errors[*field].rel_l2 < 1e-6));
}
