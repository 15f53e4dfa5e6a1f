//! The names and units in a table's header.

use crate::base::units::metres_in;

#[derive(Clone, Debug, PartialEq)]
pub enum Unit {
    Pixels,
    /// So many metres.
    Length(f64),
    /// So many degrees.
    Angle(f64),
    Other(String),
}

/// Units that are seen without brackets round them, though nothing can be done with them.
const OTHERS: [&str; 11] =
    ["steps", "microsteps", "usteps", "counts", "cts", "ticks", "pulses", "volts", "mv", "mil", "mils"];

/// Whether a word is what a wrong guess at the text's encoding makes of `µm`.
fn is_unreadable(word: &str) -> bool {
    word.starts_with(|first: char| !first.is_ascii()) && word.ends_with('m') && word.chars().count() <= 3
}

impl Unit {
    pub fn known(word: &str) -> Option<Self> {
        let word = word.trim().trim_matches(['(', ')', '[', ']']).trim().to_lowercase();
        Some(match word.as_str() {
            "px" | "pix" | "pixel" | "pixels" | "pxl" => Self::Pixels,
            "°" | "º" | "deg" | "degs" | "degree" | "degrees" => Self::Angle(1.0),
            "rad" | "rads" | "radian" | "radians" => Self::Angle(1f64.to_degrees()),
            "mrad" => Self::Angle(1e-3f64.to_degrees()),
            other if OTHERS.contains(&other) => Self::Other(word),
            other if let Some(metres) = metres_in(other) => Self::Length(metres),
            other if is_unreadable(other) => Self::Other(word),
            _ => return None,
        })
    }

    /// Of a cell that can hold nothing but a unit.
    pub fn stated(cell: &str) -> Option<Self> {
        let bare = cell.trim_matches(['(', ')', '[', ']', ' ']);
        Self::known(bare).or_else(|| (!["", "-"].contains(&bare)).then(|| Self::Other(bare.into())))
    }

    /// How many of `other` this is, if they measure the same thing.
    pub fn over(&self, other: &Self) -> Option<f64> {
        match (self, other) {
            (Self::Length(a), Self::Length(b)) | (Self::Angle(a), Self::Angle(b)) => Some(a / b),
            _ => (self == other).then_some(1.0),
        }
    }
}

impl std::fmt::Display for Unit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let names = ["px", "pm", "Å", "nm", "um", "mm", "cm", "inch", "m", "deg", "rad", "mrad"];
        match self {
            Self::Other(name) => f.write_str(name),
            _ => f.write_str(names.iter().find(|name| Self::known(name).as_ref() == Some(self)).unwrap_or(&"?")),
        }
    }
}

/// In lower case. `stageX_um` has three.
pub fn words(text: &str) -> Vec<String> {
    let mut parted = String::new();
    for letter in text.chars() {
        let starts_word = letter.is_ascii_uppercase() && parted.ends_with(|last: char| last.is_ascii_lowercase());
        if starts_word || letter == '°' {
            parted.push(' ');
        }
        parted.push(letter);
    }
    // Any other sign may be part of an unreadable unit, which must not leave an `m` behind.
    let parts = |c: char| c.is_ascii_punctuation() || c.is_whitespace() || "（）［］“”„‘’：，–—".contains(c);
    parted.split(parts).filter(|word| !word.is_empty()).map(str::to_lowercase).collect()
}

#[derive(Clone, Default)]
pub struct Heading {
    /// As it is written.
    pub title: String,
    /// Without the unit.
    pub words: Vec<String>,
    pub unit: Option<Unit>,
}

impl Heading {
    /// Such as `x (µm)`, `X [mm]`, `x_um`, `x/nm` or `X um stage`.
    pub fn of(cell: &str) -> Self {
        let bracketed =
            cell.split_once(['(', '[']).and_then(|(before, rest)| Some((before, rest.split_once([')', ']'])?)));
        let mut this = Self { title: cell.into(), words: words(cell), unit: None };
        let last = this.words.len().saturating_sub(1);
        // One letter is a unit only at the end.
        let is_unit =
            |&index: &usize| Unit::known(&this.words[index]).is_some() && (index == last || this.words[index] != "m");
        match (bracketed, (1..this.words.len()).rev().find(is_unit)) {
            (Some((before, (inside, after))), _) if !before.trim().is_empty() && !Self::of(inside).names_an_axis() => {
                let inside = inside.trim().trim_start_matches("in ");
                this.words = words(&format!("{before} {after}"));
                let outside = this.words.iter().skip(1).find_map(|word| Unit::known(word));
                this.unit = Unit::known(inside).or(outside).or(Unit::stated(inside));
            }
            (_, Some(index)) => this.unit = Unit::known(&this.words.remove(index)),
            _ => {}
        }
        this
    }

    /// Whether it is `x`, `dx`, `shift x`, `X pos`, `xshift` or the like.
    pub fn names(&self, axis: char) -> bool {
        let others: &[&str] = if axis == 'x' { &["col", "column", "horizontal"] } else { &["row", "vertical"] };
        let names_it = |word: &String| {
            let rest = word.strip_prefix(axis).or(word.strip_suffix(axis));
            rest.is_some_and(|rest| {
                ["", "d", "δ", "pos", "position", "shift", "tilt", "stage", "offset"].contains(&rest)
            })
        };
        self.words.iter().any(names_it) || matches!(&self.words[..], [only] if others.contains(&only.as_str()))
    }

    pub fn names_an_axis(&self) -> bool {
        self.names('x') || self.names('y')
    }

    /// Whether the two differ only in that this has x where the other has y, as `samx` and `samy` do.
    pub fn pairs_with(&self, other: &Self) -> bool {
        let [own, other] = [self, other].map(|heading| heading.words.join(" "));
        own.len() == other.len() && own.chars().zip(other.chars()).filter(|(a, b)| a != b).take(2).eq([('x', 'y')])
    }

    /// Whether it numbers the rows, or tells their time.
    pub fn counts(&self) -> bool {
        let counters = [
            "frame",
            "frames",
            "index",
            "idx",
            "time",
            "timestamp",
            "t",
            "n",
            "i",
            "k",
            "no",
            "nr",
            "id",
            "image",
            "view",
            "number",
            "slice",
        ];
        !self.names_an_axis() && self.words.first().is_some_and(|word| counters.contains(&word.as_str()))
    }
}
