//! What fitting the bench can find, in the user's words. Some of it the frames alone cannot decide.

use std::fmt::{Display, Formatter};

use super::rounded;
use crate::base::Position;
use crate::base::units::show_length;
use crate::optics::offaxis::Sideband;

/// Lengths are in metres and shifts in pixels. A `step` is one of `optics.path`.
#[derive(Clone, PartialEq)]
pub enum Finding {
    /// The strongest pixel's gain over the weakest's.
    Pattern(f64),
    BadPixels(Vec<Position>),
    /// A change that is `slow` could be the sample's too.
    Exposure {
        low: f64,
        high: f64,
        is_slow: bool,
    },
    /// The least light over the most.
    Beam(f64),
    /// The largest change of the light at the frame's edge, as a share.
    BeamDrift(f64),
    StillPart,
    /// The background's brightness over what the frames suggest.
    Level(f64),
    /// The level, and its share of the light.
    Black(f64, f64),
    Blur(f64),
    /// For `propagate = "auto"`.
    Focus {
        distance: f64,
        side_is_assumed: bool,
    },
    Distance {
        step: usize,
        found: f64,
        stated: f64,
    },
    Distances {
        step: usize,
        largest: f64,
    },
    FocusDrift(f64),
    /// `ramp` is the radians across the field of a tilt that gives the same frames.
    MaskMoved {
        step: usize,
        by: [f64; 2],
        ramp: f64,
    },
    MaskCreeps {
        step: usize,
        by: f64,
        ramp: f64,
    },
    Shifts {
        step: usize,
        rms: f64,
    },
    DriftBetweenHeights(f64),
    /// Of off-axis fringes. The side `is_assumed` where the sample has decided it.
    Carrier {
        carrier: [f64; 2],
        is_assumed: bool,
    },
    /// What a model without trials has found.
    Words(String),
    /// The same where it rests on an assumption.
    Undecided {
        found: String,
        assumed: String,
    },
}

/// A share as a percentage, with a decimal where it is small.
pub fn percent(share: f64) -> String {
    format!("{:.*}%", usize::from(share.abs() < 0.1), 100.0 * share)
}

/// To three digits.
pub fn about(metres: f64) -> String {
    show_length(rounded(metres))
}

/// As pictures are shown, with y downwards.
fn place([x, y]: [f64; 2]) -> String {
    let parts = [(x, "right of", "left of"), (y, "below", "above")].into_iter();
    let words =
        |(by, ahead, behind): (f64, _, _)| format!("{:.2} px {}", by.abs(), if by > 0.0 { ahead } else { behind });
    parts.filter(|(by, ..)| by.abs() >= 0.1 * x.hypot(y)).map(words).collect::<Vec<_>>().join(" and ")
}

impl Display for Finding {
    fn fmt(&self, f: &mut Formatter) -> std::fmt::Result {
        f.write_str(&match *self {
            Self::Pattern(ratio) => {
                format!(
                    "neighbouring pixels of the sensor differ in gain by {}, in a 2 × 2 pattern",
                    percent(ratio - 1.0)
                )
            }
            Self::BadPixels(ref pixels) => match pixels[..] {
                [Position { y, x }] => format!("the pixel at [{x}, {y}] is hot or dead, and is ignored"),
                _ => format!("{} pixels are hot or dead, and are ignored", pixels.len()),
            },
            Self::Exposure { low, high, .. } => {
                format!("the exposure varies from {low:.2} to {high:.2} of the usual one")
            }
            Self::Beam(least) => format!("the light falls off across the frame, to {} of its peak", percent(least)),
            Self::BeamDrift(by) => {
                format!("the beam moves, and changes the light at the frame's edge by {}", percent(by))
            }
            Self::StillPart => {
                "what stands still in the video is taken for the beam, so only what moves is shown".into()
            }
            Self::Level(ratio) => {
                format!("the background is {} brighter than the frames alone suggest", percent(ratio - 1.0))
            }
            Self::Black(level, share) => format!("the black level is {level}, or {} of the light", percent(share)),
            Self::Blur(blur) => format!("the frames are blurred by {blur:.2} px, as partly coherent light does"),
            Self::Focus { distance, .. } => format!("the sample is in focus at {}", about(distance)),
            Self::Distance { step, found, stated } => {
                format!("the distance of optics.path.{step} is {}, not {}", about(found), about(stated))
            }
            Self::Distances { step, largest } => {
                format!("the distances of optics.path.{step} are off by up to {}", about(largest))
            }
            Self::FocusDrift(by) => format!("the focus drifts by {} during the recording", about(by)),
            Self::MaskMoved { step, by, .. } => {
                format!("the mask of optics.path.{step} lies {} where the job puts it", place(by))
            }
            Self::MaskCreeps { step, by, .. } => {
                format!("the mask of optics.path.{step} creeps by {by:.2} px during the recording")
            }
            Self::Shifts { step, rms } => format!("the shifts of optics.path.{step} are off by {rms:.2} px rms"),
            Self::DriftBetweenHeights(rms) => format!("the sample drifts by {rms:.2} px rms between heights"),
            Self::Carrier { carrier: carrier @ [x, y], .. } => {
                format!("the carrier is [{x}, {y}] cycles a pixel, in the {} sideband", Sideband::word_of(carrier))
            }
            Self::Words(ref words) | Self::Undecided { found: ref words, .. } => words.clone(),
        })
    }
}

impl Finding {
    /// Where the frames would look the same without it: what was assumed, how large it is, and the key that states it.
    pub fn assumption(&self) -> Option<String> {
        Some(match *self {
            Self::Exposure { low, high, is_slow: true } => format!(
                "the background is steady, so a slow change of {} in all the light is the lamp's and not the sample's; \
                 data.exposure = 1 keeps it",
                percent(1.0 - low / high)
            ),
            Self::Beam(least) => format!(
                "the background is evenly bright, so a smooth shading of {} is the beam's and no absorption; \
                 data.beam = 0 keeps it",
                percent(1.0 - least)
            ),
            Self::BeamDrift(by) => format!(
                "the background is steady, so a slope of {} that comes and goes in the light is the beam's; stating \
                 data.beam keeps it",
                percent(by)
            ),
            Self::StillPart => {
                "the pattern that stands still is not in focus, so all of it is dirt in the beam and is \
                                divided out; data.background = \"none\" keeps it"
                    .into()
            }
            Self::Focus { distance, side_is_assumed: true } => format!(
                "the sample is denser than its surroundings, which puts it on the side of focus at {}; for the other \
                 sign of the phase, state propagate = \"{}\"",
                about(distance),
                about(-distance)
            ),
            Self::MaskMoved { step, ramp, .. } => format!(
                "the background is level, so a tilt of {ramp:.1} rad across the field is the mask's move and no slope \
                 of the sample; optics.path.{step}.offset states the place, and solver.refine = \"none\" keeps the tilt"
            ),
            Self::MaskCreeps { step, ramp, .. } => format!(
                "the background stays level, so a tilt that changes by {ramp:.1} rad across the field is the mask's \
                 creep; optics.path.{step}.offset states the places, and solver.refine = \"none\" keeps the tilt"
            ),
            Self::Carrier { carrier, is_assumed: true } => format!(
                "the sample is denser than its surroundings, which decides the sign of the whole phase; \
                 optics.sideband = {:?} states that for this setup, and {:?} turns it",
                Sideband::word_of(carrier),
                Sideband::word_of(carrier.map(|frequency| -frequency))
            ),
            Self::Undecided { ref assumed, .. } => assumed.clone(),
            _ => return None,
        })
    }
}
