//! A binary tree of boxes that tile the space around a body.

use super::Section;
use crate::base::space::Bounds;

#[derive(Clone, Copy, Debug)]
pub struct Split {
    pub axis: usize,
    pub at: f64,
    /// The lower child. The upper one follows it.
    pub low: usize,
}

#[derive(Clone, Debug)]
pub struct Cell {
    pub bounds: Bounds,
    /// The root is its own parent. Every other cell comes after its parent.
    pub parent: usize,
    pub split: Option<Split>,
}

#[derive(Clone, Debug)]
pub struct Tree {
    pub cells: Vec<Cell>,
}

/// A section, with the leaves below and above it. On the outside of the root one of them is missing.
pub type Wall = (Section, [Option<usize>; 2]);

impl Tree {
    pub fn new(bounds: Bounds) -> Self {
        Self { cells: vec![Cell { bounds, parent: 0, split: None }] }
    }

    /// Cuts a leaf in two, and returns the parts.
    pub fn split(&mut self, leaf: usize, axis: usize, at: f64) -> [usize; 2] {
        let low = self.cells.len();
        self.cells[leaf].split = Some(Split { axis, at, low });
        let parts = self.cells[leaf].bounds.split(axis, at);
        self.cells.extend(parts.map(|bounds| Cell { bounds, parent: leaf, split: None }));
        [low, low + 1]
    }

    pub fn leaves(&self) -> Vec<usize> {
        (0..self.cells.len()).filter(|&cell| self.cells[cell].split.is_none()).collect()
    }

    /// The leaves that reach into a box. Those on the outside reach to infinity.
    pub fn leaves_in(&self, area: Bounds) -> impl Iterator<Item = usize> {
        let (mut first, mut others) = (Some(0), Vec::new());
        std::iter::from_fn(move || {
            let mut cell = first.take().or_else(|| others.pop())?;
            while let Some(Split { axis, at, low }) = self.cells[cell].split {
                let below = area.lo[axis] <= at;
                others.extend((below && at <= area.hi[axis]).then_some(low + 1));
                cell = low + usize::from(!below);
            }
            Some(cell)
        })
    }

    /// Every place where a leaf meets another or the outside. Along a periodic axis the root meets itself.
    pub fn walls(&self, dim: usize, periodic: [bool; 3]) -> Vec<Wall> {
        let (root, mut walls) = (self.cells[0].bounds, Vec::new());
        let mut pair = |axis, planes, cells| self.pair(dim, Section { area: root, axis, planes }, cells, &mut walls);
        for (axis, &periodic) in periodic[..dim].iter().enumerate() {
            if periodic {
                pair(axis, [root.hi[axis], root.lo[axis]], [Some(0), Some(0)]);
            } else {
                pair(axis, [root.lo[axis]; 2], [None, Some(0)]);
                pair(axis, [root.hi[axis]; 2], [Some(0), None]);
            }
        }
        for Split { axis, at, low } in self.cells.iter().filter_map(|cell| cell.split) {
            pair(axis, [at; 2], [Some(low), Some(low + 1)]);
        }
        walls
    }

    fn pair(&self, dim: usize, section: Section, cells: [Option<usize>; 2], walls: &mut Vec<Wall>) {
        let mut area = section.area;
        cells.iter().flatten().for_each(|&cell| area = area.intersection(self.cells[cell].bounds));
        let section = Section { area: area.slice(section.axis, section.planes[0]), ..section };
        if (0..dim).any(|axis| axis != section.axis && area.extent()[axis] <= 0.0) {
            return;
        }
        let Some((side, split)) = (0..2).find_map(|side| Some((side, self.cells[cells[side]?].split?))) else {
            return walls.push((section, cells));
        };
        for child in (0..2).filter(|&child| split.axis != section.axis || child != side) {
            let mut cells = cells;
            cells[side] = Some(split.low + child);
            self.pair(dim, section, cells, walls);
        }
    }
}
