//! What a `where` may ask of the surfaces of the body: `face`, `on`, and the true faces of CAD parts.

use super::interpreter::LazyBody;
use super::{Interpreter, Scope, Syntax, Value, arity};
use crate::base::error::{Checked, Span};
use crate::base::space::Point;
use crate::expr::{Binary, GraphNode, Id};
use crate::geometry::NoPick;
use std::sync::Arc;

impl Interpreter {
    /// `face(point)`: holds on the face of the body that is nearest to the point.
    pub(super) fn face(&mut self, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Value> {
        self.depend_on_scope();
        let Some((body, among)) = self.bare_body.clone().zip(scope.picks_among) else {
            self.missing = Some("face".into());
            let fault = span.fault("`face` can be used only in the `where` of a boundary or an interface");
            return Err(fault.help("give the face a [[boundary]] of its own, with a name for reports to use"));
        };
        let [point] = arity(arguments, "face(point), with a point on the face or near it", span)?;
        let face = body.pick(self.position(point, scope)?, among).map_err(|why| match why {
            NoPick::NoFace => span.fault("there is no such face").help("the regions must touch"),
            NoPick::Tie => point
                .span
                .fault("two faces are equally near to this point")
                .help("take one within the face, away from its edges; `transnet check --faces` lists one for each"),
        })?;
        Ok(Value::Condition(self.graph.indicator(move |x| body.is_on(&face, among, x))))
    }

    /// `on(shape)`: holds on the surface of the shape, and on the triangles of a CAD face that lies in that surface.
    pub(super) fn on(&mut self, arguments: &[Syntax], span: Span, scope: &Scope) -> Checked<Value> {
        let [shape] = arity(arguments, "on(shape)", span)?;
        let (shape, nearness, dim) = (self.placed_shape(shape, scope)?, self.nearness, self.dim);
        self.outlined.push(shape.clone());
        let body = self.bare_body.clone().filter(|_| self.imports.has_cad_parts());
        let holds = move |x: Point| {
            let on_true_face = || body.as_ref()?.on_true_face(x);
            shape.touches(x, nearness, dim)
                || on_true_face().is_some_and(|on| shape.touches(on.point, nearness + on.doubt, dim))
        };
        Ok(Value::Condition(self.graph.indicator(holds)))
    }

    /// A condition in which equality holds within rounding. On the triangles of a CAD part, it sees the position and the normal
    /// of the face that they stand for.
    pub fn as_test_of_surfaces(&mut self, condition: Id) -> Id {
        let nearness = self.graph.constant(self.nearness);
        let Some(body) = self.bare_body.clone().filter(|body| self.imports.has_cad_parts() && body.has_true_faces())
        else {
            return self.graph.tolerant(condition, nearness, nearness);
        };
        // A curved true face is known only to within its `doubt`.
        let doubt = self.pointwise({
            let body = body.clone();
            move |x| body.on_true_face(x).map_or(0.0, |on| on.doubt)
        });
        let near_curved = self.graph.add(nearness, doubt);
        let condition = self.graph.tolerant(condition, nearness, near_curved);
        self.on_true_faces(condition, &body)
    }

    /// Replaces the position and the normal in a condition by those of the true face, wherever there is one.
    fn on_true_faces(&mut self, condition: Id, body: &Arc<LazyBody>) -> Id {
        let (mut position, mut true_normal) = (Vec::new(), Vec::new());
        for axis in 0..self.dim {
            position.push(self.pointwise({
                let body = body.clone();
                move |x| body.on_true_face(x).map_or(x, |on| on.point)[axis]
            }));
            true_normal.push(self.pointwise({
                let body = body.clone();
                move |x| body.on_true_face(x).map_or(0.0, |on| on.normal[axis])
            }));
        }
        // The true normal is zero on other faces, and may point either way.
        let normal = self.normal();
        let cosine = self.graph.dot(&true_normal, &normal);
        let is_along = self.graph.binary(Binary::Less, Id::ZERO, cosine);
        let is_against = self.graph.binary(Binary::Less, cosine, Id::ZERO);
        self.graph.rewrite(condition, |graph, node| match node {
            GraphNode::Coordinate(axis) => position.get(axis).copied(),
            GraphNode::Normal(axis) => {
                let reversed = graph.neg(*true_normal.get(axis)?);
                let otherwise = graph.select(is_against, reversed, normal[axis]);
                Some(graph.select(is_along, true_normal[axis], otherwise))
            }
            _ => None,
        })
    }
}
