//! What the viewer sends back.

use std::f32::consts::{FRAC_PI_2, FRAC_PI_4, PI};

use http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{Array, Complex32};

pub type Result<T> = std::result::Result<T, Fault>;

pub struct Fault {
    status: StatusCode,
    pub message: String,
}

impl Fault {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, message: message.into() }
    }

    pub fn forbidden(message: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, message)
    }

    pub fn input(message: impl Into<String>) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, message)
    }
}

impl From<crate::Error> for Fault {
    fn from(error: crate::Error) -> Self {
        Self::input(error.to_string())
    }
}

/// How complex numbers are shown. Real ones are shown as they are.
#[derive(Clone, Copy, Default, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Aspect {
    #[default]
    Amplitude,
    Phase,
    /// Of a result: unwrapped, and 0 on the background.
    Levelled,
}

pub enum Reply {
    Json(Value),
    /// It is sent as the length of the facts in four bytes, those as JSON padded to a multiple of four, and the pixels.
    Picture {
        facts: Value,
        pixels: Vec<u8>,
    },
}

/// The argument to 0.002 rad, in a form that the compiler vectorises.
fn rough_arg(Complex32 { re, im }: Complex32) -> f32 {
    let tangent = re.abs().min(im.abs()) / (re.abs().max(im.abs()) + 1e-30);
    let octant = tangent * (FRAC_PI_4 + (1.0 - tangent) * (0.2447 + 0.0663 * tangent));
    let quadrant = if im.abs() > re.abs() { FRAC_PI_2 - octant } else { octant };
    (if re < 0.0 { PI - quadrant } else { quadrant }).copysign(im)
}

fn shown(array: &Array, aspect: Aspect, arg: impl Fn(Complex32) -> f32) -> Vec<f32> {
    match aspect {
        _ if !array.is_complex() => array.to_real(),
        Aspect::Amplitude => array.to_complex().iter().map(|value| value.norm_sqr().sqrt()).collect(),
        _ => array.to_complex().into_iter().map(arg).collect(),
    }
}

impl Reply {
    /// Of `[y, x]`. Its `width`, `height` and whether it is `complex` are added to `facts`.
    pub fn picture(array: &Array, aspect: Aspect, facts: Value) -> Self {
        Self::with_pixels(array, facts, bytemuck::cast_slice(&shown(array, aspect, Complex32::arg)))
    }

    /// The same with a byte for each pixel, which a browser takes several times as fast. `levels` are what 0 and 255 mean.
    pub fn rough_picture(array: &Array, aspect: Aspect, mut facts: Value) -> Self {
        let values = shown(array, aspect, rough_arg);
        let (low, high) = values.iter().fold((f32::MAX, f32::MIN), |(low, high), &at| (low.min(at), high.max(at)));
        facts["levels"] = json!([low, high]);
        let scale = 255.0 / (high - low + 1e-30);
        let levels: Vec<u8> = values.iter().map(|value| ((value - low) * scale + 0.5) as u8).collect();
        Self::with_pixels(array, facts, &levels)
    }

    fn with_pixels(array: &Array, mut facts: Value, pixels: &[u8]) -> Self {
        facts["height"] = array.shape()[0].into();
        facts["width"] = array.shape()[1].into();
        facts["complex"] = array.is_complex().into();
        Self::Picture { facts, pixels: pixels.into() }
    }

    /// Says which document it is about, unless it does so already.
    pub fn about(mut self, document: &str) -> Self {
        if let Self::Json(Value::Object(facts)) | Self::Picture { facts: Value::Object(facts), .. } = &mut self {
            facts.entry("document").or_insert(document.into());
        }
        self
    }
}

fn picture_bytes(facts: &Value, pixels: &[u8]) -> Vec<u8> {
    let mut head = facts.to_string().into_bytes();
    head.resize(head.len().next_multiple_of(4), b' ');
    // The page runs on this computer, and so has its byte order.
    [&(head.len() as u32).to_ne_bytes()[..], &head, pixels].concat()
}

/// A reply or a fault, as the page gets it.
pub struct Encoded {
    pub status: StatusCode,
    /// Its media type.
    pub kind: &'static str,
    pub body: Vec<u8>,
}

impl From<Reply> for Encoded {
    fn from(reply: Reply) -> Self {
        let (kind, body) = match reply {
            Reply::Json(value) => ("application/json", value.to_string().into()),
            Reply::Picture { facts, pixels } => ("application/octet-stream", picture_bytes(&facts, &pixels)),
        };
        Self { status: StatusCode::OK, kind, body }
    }
}

impl From<Fault> for Encoded {
    fn from(Fault { status, message }: Fault) -> Self {
        Self { status, ..Reply::Json(json!({ "error": message })).into() }
    }
}

#[test]
fn the_rough_argument_is_near_the_true_one() {
    for value in (-314..=314).map(|step| Complex32::from_polar(0.7, step as f32 / 100.0)) {
        assert!((rough_arg(value) - value.arg()).abs() < 2e-3, "{value}");
    }
}
