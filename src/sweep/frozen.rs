//! The words that stored tables depend on. They are spelt out here so that no rename or rewording can change them.

use crate::model::{Allocation, Control, Method, Points, Settings, ShapeConstant, Weights};
use crate::network::Activation;

/// The choices that decide a result, as the text that a fingerprint `v1` sums up. A new choice may add to it only where
/// it is not at its default.
pub fn settings(settings: &Settings) -> String {
    let optional = |text: Option<String>| text.map_or("None".into(), |text| format!("Some({text})"));
    let count = |count: Option<usize>| optional(count.map(|count| count.to_string()));
    let list = |counts: &[usize]| format!("[{}]", counts.iter().map(usize::to_string).collect::<Vec<_>>().join(", "));
    let number = |number: f64| format!("{number:?}");
    let Points { interior, boundary, interface } = &settings.points;
    let words: [&str; _] = [
        match settings.method {
            Method::Adaptive => "Adaptive",
            Method::Paper => "Paper",
        },
        &number(settings.tolerance),
        &settings.seed.to_string(),
        match settings.activation {
            None => "None",
            Some(Activation::Tanh) => "Some(Tanh)",
            Some(Activation::Sin) => "Some(Sin)",
            Some(Activation::Chebyshev) => "Some(Chebyshev)",
        },
        &count(settings.neurons),
        &count(settings.pilot_neurons),
        &match settings.shape_constant {
            ShapeConstant::Predict => "Predict".into(),
            ShapeConstant::Search => "Search".into(),
            ShapeConstant::Grf => "Grf".into(),
            ShapeConstant::Given(constant) => format!("Given({})", number(constant)),
        },
        &optional(settings.correlation_length.map(number)),
        match settings.allocation {
            Allocation::Radius => "Radius",
            Allocation::Equal => "Equal",
        },
        match settings.weights {
            Weights::Augmented => "Augmented",
            Weights::Matrix => "Matrix",
            Weights::None => "None",
        },
        &count(*interior),
        &list(boundary),
        &list(interface),
    ];
    words.join(" ")
        + match settings.control {
            Control::All => "",
            Control::Reports => " control=reports",
        }
}

/// What the message of a row holds if its case ran out of time, before and after the seconds.
const OUT_OF_TIME: [&str; 2] = ["the time limit of ", " s ran out"];

/// The seconds that ran out, if the message of a row says that some did.
pub fn time_limit(message: &str) -> Option<f64> {
    message.split_once(OUT_OF_TIME[0])?.1.split_once(OUT_OF_TIME[1])?.0.parse().ok()
}

/// Makes sure that a message holds those words, however the solver put it.
pub fn with_time_limit(message: String, seconds: f64) -> String {
    match time_limit(&message) {
        Some(_) => message,
        None => format!("{}{seconds}{}; {message}", OUT_OF_TIME[0], OUT_OF_TIME[1]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_texts_are_those_of_the_first_release() {
        assert_eq!(
            settings(&Settings::default()),
            "Adaptive 1e-6 0 None None None Predict None Radius Augmented None [] []"
        );
        let paper = Settings {
            method: Method::Paper,
            tolerance: 0.01,
            seed: 7,
            activation: Some(Activation::Sin),
            neurons: Some(800),
            shape_constant: ShapeConstant::Given(0.04),
            correlation_length: Some(2.0),
            allocation: Allocation::Equal,
            weights: Weights::Matrix,
            points: Points { interior: Some(3000), boundary: vec![500], interface: vec![50, 60] },
            ..Settings::default()
        };
        assert_eq!(
            settings(&paper),
            "Paper 0.01 7 Some(Sin) Some(800) None Given(0.04) Some(2.0) Equal Matrix Some(3000) [500] [50, 60]"
        );
        assert_eq!(
            time_limit("the tolerance of 1e-6 was not reached: the time limit of 0.5 s ran out. The"),
            Some(0.5)
        );
        assert_eq!(time_limit(&with_time_limit("too slow".into(), 3.0)), Some(3.0));
    }
}
