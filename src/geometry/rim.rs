//! Points on the edges of surfaces. Quadrature nodes stop short of those, and a maximum often lies on one.
//!
//! From a node, Newton's method finds a point of the edge between the node's face and each other face nearby. The point counts
//! if the surface just short of it still has the node's label.

use super::{Body, Label, Node, ShapeFace};
use crate::base::space::{Bounds, Point};

/// The most faces of a box whose edges are looked for.
const MOST_FACES: usize = 12;
/// The steps of Newton's method onto two faces. It needs two if they are flat, and few more if they are curved.
const NEWTON_STEPS: usize = 8;
/// Faces whose normals have a smaller sine than this are tangent, and have no edge that could be found.
const TANGENT: f64 = 1e-4;
/// A point is returned so many probes short of the edge.
const SHORT_OF_EDGE: f64 = 4.0;
/// The label is taken so many times farther from the edge than counts as on it.
const CLEAR_OF_EDGE: f64 = 8.0;

impl Body {
    /// The faces that may pass through a box, including those that only mark where a condition changes.
    fn faces_near(&self, cell: Bounds) -> impl Iterator<Item = &ShapeFace> {
        let faces = self.index.overlapping(cell).into_iter().map(|face| &self.faces[face]);
        faces.filter(move |face| face.passes_within(cell.center(), cell.extent().norm()))
    }

    /// False if no two faces meet at an angle in a box.
    pub fn may_have_edge(&self, cell: Bounds) -> bool {
        let mut normals = self.faces_near(cell).map(|face| face.gradient(cell.center()).normalized());
        normals.next().is_some_and(|first| normals.any(|other| first.cross(other).norm() > TANGENT))
    }

    /// For some nodes of a surface, the nearest points of each of its edges within a box.
    pub fn rim_nodes(&self, cell: Bounds, label: Label, nodes: &[Node]) -> Vec<Node> {
        let faces: Vec<&ShapeFace> = self.faces_near(cell).take(MOST_FACES).collect();
        let mut rim = Vec::new();
        for node in nodes {
            let Some(home) = faces.iter().position(|face| face.passes_within(node.point, self.nearness)) else {
                continue;
            };
            for other in (0..faces.len()).filter(|&other| other != home) {
                let Some(on_edge) = self.onto_both(faces[home], faces[other], node.point).filter(|&x| cell.contains(x))
                else {
                    continue;
                };
                let back = |distance: f64| short_of_edge(faces[home], on_edge, node, distance);
                let clear = back(CLEAR_OF_EDGE * self.nearness.max(self.probe));
                if self.label_face(clear.point, clear.normal).is_some_and(|(found, _)| found == label) {
                    rim.push(back(SHORT_OF_EDGE * self.probe));
                }
            }
        }
        rim
    }

    /// A point of two faces, by Newton's method. Each step is the shortest that reaches both tangent planes.
    fn onto_both(&self, first: &ShapeFace, second: &ShapeFace, mut x: Point) -> Option<Point> {
        for _ in 0..NEWTON_STEPS {
            let (a, b) = (first.gradient(x), second.gradient(x));
            let heights = [first.value(x) / a.norm(), second.value(x) / b.norm()];
            let (a, b) = (a.normalized(), b.normalized());
            if heights[0].abs() + heights[1].abs() <= 0.1 * self.tolerance {
                return Some(x);
            }
            let (cosine, sine) = (a.dot(b), a.cross(b).norm());
            if sine.is_nan() || sine < TANGENT {
                return None;
            }
            x = x - (a * (heights[0] - cosine * heights[1]) + b * (heights[1] - cosine * heights[0])) * sine.powi(-2);
        }
        None
    }
}

/// The node of a face that lies some `distance` from a point of its edge, toward another node. It has no weight.
fn short_of_edge(face: &ShapeFace, on_edge: Point, toward: &Node, distance: f64) -> Node {
    let x = on_edge + (toward.point - on_edge).normalized() * distance;
    let gradient = face.gradient(x);
    let on_face = x - gradient * (face.value(x) / gradient.dot(gradient));
    Node::new(on_face, gradient.normalized() * gradient.dot(toward.normal).signum(), 0.0)
}
