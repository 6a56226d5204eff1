//! Systems and networks, as the keywords of the package's classes of the same names.

use crate::field::{LinearSystem, Network};
use crate::network::Activation;
use ndarray::Array1;
use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// NumPy's own indices are signed.
fn signed(counts: Array1<usize>) -> Array1<i64> {
    counts.mapv(|count| count as i64)
}

pub fn system(py: Python<'_>, system: LinearSystem) -> PyResult<Bound<'_, PyDict>> {
    let fields = PyDict::new(py);
    for (name, array) in [("matrix", system.matrix), ("point", system.point), ("w", system.w)] {
        fields.set_item(name, array.into_pyarray(py))?;
    }
    let vectors = [system.rhs, system.solution, system.ridge, system.weight, system.b];
    for (name, vector) in ["rhs", "solution", "ridge", "weight", "b"].into_iter().zip(vectors) {
        fields.set_item(name, vector.into_pyarray(py))?;
    }
    for (name, places, names) in [
        ("term", system.term, system.term_names),
        ("region", system.region, system.region_names),
        ("component", system.component, system.component_names),
    ] {
        fields.set_item(name, signed(places).into_pyarray(py))?;
        fields.set_item(format!("{name}_names"), names)?;
    }
    Ok(fields)
}

pub fn network(py: Python<'_>, network: Network) -> PyResult<Bound<'_, PyDict>> {
    let fields = PyDict::new(py);
    let activation = match network.activation {
        Activation::Tanh => "tanh",
        Activation::Sin => "sin",
        Activation::Chebyshev => "chebyshev",
    };
    fields.set_item("piece", network.piece)?;
    fields.set_item("region", network.region)?;
    fields.set_item("activation", activation)?;
    fields.set_item("w", network.w.into_pyarray(py))?;
    fields.set_item("b", network.b.into_pyarray(py))?;
    fields.set_item("degree", network.degree.map(|degrees| signed(degrees).into_pyarray(py)))?;
    fields.set_item("weights", network.weights.into_pyarray(py))?;
    let inversion =
        network.inversion.map(|inversion| (inversion.center.into_pyarray(py), inversion.radius, inversion.power));
    fields.set_item("inversion", inversion)?;
    Ok(fields)
}
