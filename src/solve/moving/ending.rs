//! Why a march ends before its time.

use crate::base::error::Error;
use crate::geometry::{Front, Narrowest, Room};
use crate::model::Model;

/// A front is about to close its room once that is this share of the most that it has had, unless an output comes first.
const CLOSING: f64 = 0.02;
/// A room or a region that has this share of the most that it has had is as good as gone.
pub const VANISHING: f64 = 1e-3;
/// If the steps fail with less than this share left, that is why.
const NARROW: f64 = 0.2;

pub enum Ending {
    /// A sentence on what is about to meet or vanish.
    Collision(String),
    /// No series follows a front any more.
    Wrinkled,
    /// No step is short enough.
    Stalled,
    Error(Error),
}

/// The room of one front over the steps.
#[derive(Clone, Copy)]
pub struct FrontClearance {
    pub room: Room,
    /// How fast its width changes, and the most that it has been.
    pub rate: f64,
    widest: f64,
    /// The mean speed of the front.
    speed: f64,
}

impl FrontClearance {
    pub fn new(room: Room) -> Self {
        Self { room, rate: 0.0, widest: room.width, speed: 0.0 }
    }

    /// After a step of some length.
    pub fn then(self, room: Room, speed: f64, length: f64) -> Self {
        Self { room, rate: (room.width - self.room.width) / length, widest: self.widest.max(room.width), speed }
    }

    fn time_left(self) -> f64 {
        if self.rate < 0.0 { -self.room.width / self.rate } else { f64::INFINITY }
    }

    /// Whether the room closes before some more time has passed.
    pub fn closes_within(self, time: f64) -> bool {
        let share = self.room.width / self.widest;
        share < CLOSING && self.time_left() < time || share < VANISHING && self.rate < 0.0
    }

    pub fn is_narrowing(self) -> bool {
        self.room.width < NARROW * self.widest && self.rate < 0.0
    }

    pub fn collision(self, model: &Model, front: &Front, now: f64) -> Ending {
        let name = |region: usize| &model.regions[region].name;
        let (time, place) = (now + self.time_left(), model.show(self.room.point));
        let vanishing =
            |region: usize| format!("region `{}` will vanish near {place} at about t = {time:.4e}", name(region));
        Ending::Collision(match self.room.narrowest {
            Narrowest::Front => vanishing(front.between[usize::from(self.speed > 0.0)]),
            Narrowest::Layer(region) => format!("{}, where its sides meet", vanishing(region)),
            Narrowest::Neck(region) => format!(
                "the front between `{}` and `{}` will meet a wall or a front across region `{}`, near {place} at about t = {time:.4e}",
                name(front.between[0]),
                name(front.between[1]),
                name(region)
            ),
        })
    }
}
