//! `[time]`

#[derive(Clone)]
pub struct Time {
    pub start: f64,
    /// They rise, and the last is the end.
    pub outputs: Vec<f64>,
}

impl Time {
    pub fn end(&self) -> f64 {
        self.outputs[self.outputs.len() - 1]
    }

    pub fn span(&self) -> f64 {
        self.end() - self.start
    }
}
