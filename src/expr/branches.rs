//! Piecewise expressions: where they switch, what their branches are, and how to evaluate them right on a switch.

use super::{Binary, Graph, GraphNode, Id};

impl Graph {
    /// The functions of position alone at whose zeros the roots change branch. Each comes once, up to its sign.
    pub fn switches(&mut self, roots: &[Id]) -> Vec<Id> {
        let mut switches = Vec::new();
        for id in self.reachable(roots) {
            for [left, right] in self.compared_in_space(id) {
                let (switch, opposite) = (self.sub(left, right), self.sub(right, left));
                if !switches.contains(&switch) && !switches.contains(&opposite) {
                    switches.push(switch);
                }
            }
        }
        switches
    }

    /// The pairs that a node compares, if it depends on position alone. A short table compares its argument with each knot.
    fn compared_in_space(&mut self, id: Id) -> Vec<[Id; 2]> {
        let uses = self.uses(id);
        if !uses.position || uses.fields || uses.time || uses.normal {
            return Vec::new();
        }
        match self.node(id) {
            GraphNode::Binary(op, left, right) if op.compares() => vec![[left, right]],
            GraphNode::Apply(function, [argument, ..]) => {
                let knots = self.few_knots(function).unwrap_or_default().to_vec();
                knots.into_iter().map(|knot| [argument, self.constant(knot)]).collect()
            }
            _ => Vec::new(),
        }
    }

    /// Whether the roots apply a function of position whose kinks the body is not cut along: a saved solution or a long table.
    pub fn hides_features(&self, roots: &[Id]) -> bool {
        self.reachable(roots).into_iter().any(|id| match self.node(id) {
            GraphNode::Apply(function, _) => self.uses(id).position && self.few_knots(function).is_none(),
            _ => false,
        })
    }

    /// The expressions that result from deciding each condition both ways, for at most `depth` conditions in a row.
    pub fn branches(&mut self, id: Id, depth: usize) -> Vec<Id> {
        let Some(decided) = self.first_condition(id).filter(|_| depth > 0) else { return vec![id] };
        let mut branches = Vec::new();
        for holds in [true, false] {
            let branch = self.rewrite(id, |_, node| match node {
                GraphNode::Select(condition, then, otherwise) if condition == decided => {
                    Some(if holds { then } else { otherwise })
                }
                _ => None,
            });
            branches.extend(self.branches(branch, depth - 1));
        }
        branches.sort_unstable();
        branches.dedup();
        branches
    }

    fn first_condition(&self, root: Id) -> Option<Id> {
        self.reachable(&[root]).into_iter().find_map(|id| match self.node(id) {
            GraphNode::Select(condition, ..) => Some(condition),
            _ => None,
        })
    }

    /// A condition in which the sides of each comparison count as equal near the surface on which they are: within
    /// `near_plane` of a plane, and within `near_curved` of any other surface.
    pub fn tolerant(&mut self, condition: Id, near_plane: Id, near_curved: Id) -> Id {
        self.rewrite(condition, |graph, node| match node {
            GraphNode::Binary(op, left, right) if op.compares() => {
                Some(graph.tolerant_comparison(op, [left, right], near_plane, near_curved))
            }
            _ => None,
        })
    }

    /// To first order, a point is within the distance d of the surface `g = 0` if `|g| ≤ d·|∇g|`.
    fn tolerant_comparison(&mut self, op: Binary, [left, right]: [Id; 2], near_plane: Id, near_curved: Id) -> Id {
        let difference = self.sub(left, right);
        let gradient = self.gradient(difference);
        let gradient_norm = self.norm(&gradient);
        let is_plane = gradient.iter().all(|&slope| self.number(slope).is_some());
        let mut slack = self.mul(gradient_norm, if is_plane { near_plane } else { near_curved });
        // The gradient holds the normal fixed, so the round-off in the normal needs a slack as well.
        if self.uses(difference).normal {
            let size = self.number(right).map_or(1.0, |right| right.abs().max(1e-3));
            slack = self.shift(slack, 1e-9 * size);
        }
        match op {
            Binary::Less => {
                let minus_slack = self.neg(slack);
                self.binary(Binary::Less, difference, minus_slack)
            }
            Binary::LessEqual => self.binary(Binary::LessEqual, difference, slack),
            _ => {
                let magnitude = self.abs(difference);
                self.binary(Binary::LessEqual, magnitude, slack)
            }
        }
    }

    /// The one-sided limit of an expression on a surface, extrapolated as `2·f(x + h·n) − f(x + 2h·n)` with an error of
    /// order h². The sign of the `step` h picks the side. An expression that cannot jump is returned as it is.
    pub fn one_sided(&mut self, id: Id, step: f64) -> Id {
        if !self.uses(id).jumps {
            return id;
        }
        let near = self.moved_along_normal(id, step);
        let far = self.moved_along_normal(id, 2.0 * step);
        let change = self.sub(near, far);
        self.add(near, change)
    }

    /// Substitutes `x + distance·n` for the coordinates. Closures and fields stay where they are.
    fn moved_along_normal(&mut self, id: Id, distance: f64) -> Id {
        self.rewrite(id, |graph, node| {
            let GraphNode::Coordinate(axis) = node else { return None };
            let (coordinate, normal) = (graph.insert(node), graph.insert(GraphNode::Normal(axis)));
            let offset = graph.scale(normal, distance);
            Some(graph.add(coordinate, offset))
        })
    }
}
