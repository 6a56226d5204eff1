//! The elements of all boxes. Boxes that are translates of each other share one, and an element outlives its round if it can.

use super::coupling::{CoupledSurface, Coupling};
use super::element::{Element, Parts};
use super::material::Operating;
use super::numbering::Numbering;
use super::{Grid, Instant, Material, MemoryWatch, State, springs};
use crate::base::error::Result;
use crate::base::parallel::Parallel;
use crate::linalg::gather;
use crate::model::WeakForm;
use faer::{Mat, MatRef};
use foldhash::HashMap;
use indexmap::IndexMap;
use std::ops::Range;
use std::sync::Arc;

/// The problem on a grid, linearised about some state.
pub struct Assembly {
    pub grid: Arc<Grid>,
    /// The element of each box.
    pub(super) elements: Vec<Arc<Element>>,
    /// The distinct elements.
    pub(super) kinds: IndexMap<ElementKind, Arc<Element>, foldhash::fast::FixedState>,
    /// For each piece, its rows among the stored quantities.
    pub(super) stored_rows: Vec<Range<usize>>,
    pub bytes: u64,
}

/// What boxes that share an element have in common. Pieces and facets are named by addresses, which stay taken for as long
/// as the element lives.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct ElementKind {
    pieces: Vec<usize>,
    /// Each with the sides of it that are in the box.
    facets: Vec<(usize, [bool; 2])>,
    /// Whether the element holds in every state and at every time, and has no springs.
    is_lasting: bool,
}

/// The elements of an earlier assembly that hold in every state and at every time.
#[derive(Default)]
pub struct Stock(HashMap<ElementKind, Arc<Element>>);

impl Assembly {
    /// Laws that are not affine are linearised about a `state`. Elements that a `stock` has are not made again.
    pub fn new(
        form: &WeakForm,
        grid: Arc<Grid>,
        instant: Instant,
        state: Option<&State>,
        stock: Stock,
        watch: MemoryWatch,
    ) -> Result<Self> {
        let mut numbering = Numbering::default();
        let stored = |piece: &Arc<super::Piece>| {
            numbering.next(piece.basis.len() * form.regions[piece.zone.region].stored.len())
        };
        let stored_rows: Vec<Range<usize>> = grid.pieces.iter().map(stored).collect();
        let held = springs::anchors(form, &grid);
        let kind = |number: usize| {
            kind(form, &grid, number, grid.boxes[number].pieces.clone().any(|piece| held.contains_key(&piece)))
        };
        let mut firsts: IndexMap<ElementKind, usize, foldhash::fast::FixedState> = IndexMap::default();
        let mut numbers = Vec::with_capacity(grid.boxes.len());
        for (number, kind) in (0..grid.boxes.len()).par_map(kind).into_iter().enumerate() {
            let entry = firsts.entry(kind);
            numbers.push(entry.index());
            entry.or_insert(number);
        }
        let stock: HashMap<ElementKind, Arc<Element>> =
            stock.0.into_iter().filter(|(kind, _)| firsts.contains_key(kind)).collect();

        let element = |(kind, number): (ElementKind, usize)| -> Result<_> {
            if let Some(known) = stock.get(&kind) {
                return Ok((kind, known.clone()));
            }
            watch(grid.bytes)?;
            let first_piece = grid.boxes[number].pieces.start;
            let operating = |part: usize| {
                let (state, rows) = (state?, stored_rows[first_piece + part].clone());
                let rates = if state.rates.ncols() == 0 { &[] } else { &state.rates.col_as_slice(0)[rows] };
                Some(Operating { jets: state.pieces[first_piece + part].jets.as_ref(), rates })
            };
            let x = state.map_or_else(Mat::new, |state| gather(state.x.as_ref(), &grid.boxes[number].rows));
            let mut element = Element::new(form, &grid.engine, &parts(&grid, number), instant, operating, x.as_ref())?;
            for (part, piece) in grid.boxes[number].pieces.clone().enumerate() {
                if let Some(body) = held.get(&piece) {
                    let block = springs::stiffness(form, &element, part, body, piece);
                    element.blocks.add(block);
                }
            }
            Ok((kind, Arc::new(element)))
        };
        let made: Vec<(ElementKind, Arc<Element>)> = firsts.into_iter().try_par_map(element)?;
        log::debug!("  {} elements of {} kinds", numbers.len(), made.len());
        let elements = numbers.iter().map(|&number| made[number].1.clone()).collect();
        let bytes = grid.bytes + made.iter().map(|(_, element)| element.bytes() as u64).sum::<u64>();
        Ok(Self { grid, elements, kinds: made.into_iter().collect(), stored_rows, bytes })
    }

    /// What a later assembly may take over.
    pub fn stock(&self) -> Stock {
        let lasting = self.kinds.iter().filter(|(kind, _)| kind.is_lasting);
        Stock(lasting.map(|(kind, element)| (kind.clone(), element.clone())).collect())
    }

    pub fn material(&self, piece: usize) -> &Material {
        let number = self.grid.box_of[piece];
        &self.elements[number].materials[piece - self.grid.boxes[number].pieces.start]
    }

    /// The box that carries the condition of a facet, and the facet's number there.
    pub(super) fn carrier_of(&self, facet: usize) -> (usize, usize) {
        let number = self.grid.carrying_box(facet);
        (number, self.grid.boxes[number].facets.iter().position(|&other| other == facet).unwrap_or(0))
    }

    /// The facet's coupling in the box which carries the facet's condition.
    pub fn coupling(&self, facet: usize) -> &Coupling {
        let (number, coupling) = self.carrier_of(facet);
        &self.elements[number].couplings[coupling]
    }

    pub(super) fn surface<'a>(&'a self, form: &'a WeakForm, number: usize, coupling: usize) -> CoupledSurface<'a> {
        let (grid, grid_box) = (&*self.grid, &self.grid.boxes[number]);
        let layout = &self.elements[number].couplings[coupling].layout;
        CoupledSurface::new(
            form,
            &grid.engine,
            &grid.facets[grid_box.facets[coupling]],
            layout,
            &grid.pieces[grid_box.pieces.clone()],
        )
    }

    /// The arguments of a law at the nodes of a facet, in one solution.
    pub fn surface_state(&self, form: &WeakForm, facet: usize, law: &crate::model::Law, x: MatRef<f64>) -> Mat<f64> {
        let (number, coupling) = self.carrier_of(facet);
        self.surface(form, number, coupling).state(law, gather(x, &self.grid.boxes[number].rows).as_ref())
    }

    /// The rates of the stored quantities of a piece, one after another.
    pub fn rates_on<'s>(&self, piece: usize, state: &'s State) -> &'s [f64] {
        if state.rates.ncols() == 0 { &[] } else { &state.rates.col_as_slice(0)[self.stored_rows[piece].clone()] }
    }
}

fn parts(grid: &Grid, number: usize) -> Parts<'_> {
    let grid_box = &grid.boxes[number];
    let facets = grid_box.facets.iter().map(|&facet| &grid.facets[facet]).collect();
    Parts { leaf: grid_box.leaf, pieces: &grid.pieces[grid_box.pieces.clone()], facets }
}

/// Translates are of one kind if their coefficients are the same everywhere and always.
fn kind(form: &WeakForm, grid: &Grid, number: usize, is_held: bool) -> ElementKind {
    let Parts { leaf, pieces, facets } = parts(grid, number);
    let integrands = || pieces.iter().map(|piece| &form.regions[piece.zone.region]);
    let conditions: Vec<_> = facets.iter().filter_map(|facet| facet.condition(form)).collect();
    let is_lasting = !is_held
        && integrands().all(|integrand| integrand.has_fixed_matrix())
        && conditions.iter().all(|condition| condition.data.is_some());
    let is_shared = is_lasting
        && integrands().all(|integrand| integrand.has_uniform_matrix())
        && conditions.iter().all(|condition| condition.has_uniform_matrix());
    let of_facet = |facet: &&Arc<super::CutFacet>| {
        let is_inside = [0, 1].map(|side| facet.places.get(side).is_some_and(|place| place.leaf == leaf));
        (Arc::as_ptr(&facet.shape).addr(), is_inside)
    };
    ElementKind {
        pieces: pieces.iter().map(|piece| if is_shared { piece.kind() } else { Arc::as_ptr(piece).addr() }).collect(),
        facets: facets.iter().map(of_facet).collect(),
        is_lasting,
    }
}
