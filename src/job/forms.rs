//! The forms of single values: numbers, lengths, words and short lists.

use toml::Value;

use super::Form;
use crate::base::{Error, Plane, Result, refuse, units};

/// The numbers that a key takes. It is also the form of a plain number.
#[derive(Clone, Copy)]
pub enum Number {
    Positive,
    NotNegative,
    Finite,
}

impl Number {
    pub fn check(self, value: f64) -> Result<f64> {
        match self {
            _ if !value.is_finite() => refuse!("{value} is not a finite number"),
            Self::Positive if value <= 0.0 => refuse!("it must be above 0"),
            Self::NotNegative if value < 0.0 => refuse!("it must not be negative"),
            _ if value != 0.0 && !(1e-30..1e30).contains(&value.abs()) => {
                refuse!("{value:e} is beyond what single precision can work with")
            }
            _ => Ok(value),
        }
    }
}

/// Any number, infinity too.
pub fn any_number(value: &Value) -> Result<f64> {
    match value {
        Value::Float(number) => Ok(*number),
        Value::Integer(number) => Ok(*number as f64),
        Value::String(text) if units::may_group_thousands(text, ',') => units::number(text),
        Value::String(text)
            if text.contains(',')
                && let Ok(number) = units::number(text) =>
        {
            refuse!("{text} has a decimal comma; write {number}")
        }
        Value::String(_) => refuse!("{value} is text; write a number, without quotes"),
        _ => refuse!("{value} is not a number"),
    }
}

impl Form<f64> for Number {
    fn parse(&self, value: &Value) -> Result<f64> {
        self.check(any_number(value)?)
    }

    fn write(&self, value: &f64) -> Value {
        (*value).into()
    }
}

/// A list of numbers, for which one alone may stand; or exactly two, as `[x, y]`.
pub struct Numbers(pub Number);

impl Form<Vec<f64>> for Numbers {
    fn parse(&self, value: &Value) -> Result<Vec<f64>> {
        let list = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        list.iter().map(|value| self.0.parse(value)).collect()
    }

    fn write(&self, numbers: &Vec<f64>) -> Value {
        numbers.clone().into()
    }
}

impl Form<[f64; 2]> for Numbers {
    fn parse(&self, value: &Value) -> Result<[f64; 2]> {
        let numbers: Vec<f64> = self.parse(value)?;
        numbers.try_into().map_err(|_| Error::input("write it as [x, y]"))
    }

    fn write(&self, pair: &[f64; 2]) -> Value {
        pair.to_vec().into()
    }
}

/// A whole number from the first to the second.
pub struct Count(pub usize, pub usize);

/// Any count that a key may have before its meaning limits it.
pub const ANY_COUNT: Count = Count(0, 1 << 30);

impl Form<usize> for Count {
    fn parse(&self, value: &Value) -> Result<usize> {
        let Self(least, most) = *self;
        let number = any_number(value)?;
        if number.fract() != 0.0 || !(least as f64..=most as f64).contains(&number) {
            refuse!("{value} is not a whole number from {least} to {most}");
        }
        Ok(number as usize)
    }

    fn write(&self, value: &usize) -> Value {
        (*value as i64).into()
    }
}

/// A fixed number of whole numbers. The text shows their meaning.
pub struct Counts(pub &'static str);

impl<const N: usize> Form<[usize; N]> for Counts {
    fn parse(&self, value: &Value) -> Result<[usize; N]> {
        let Some(list) = value.as_array().filter(|list| list.len() == N) else { refuse!("write it as {}", self.0) };
        let counts: Vec<usize> = list.iter().map(|value| ANY_COUNT.parse(value)).collect::<Result<_>>()?;
        Ok(std::array::from_fn(|index| counts[index]))
    }

    fn write(&self, counts: &[usize; N]) -> Value {
        counts.map(|count| count as i64).to_vec().into()
    }
}

/// One whole number for both axes, or `[x, y]`.
pub struct Pixels;

impl Form<Plane> for Pixels {
    fn parse(&self, value: &Value) -> Result<Plane> {
        let [x, y] =
            if value.is_array() { Counts("one number or [x, y]").parse(value)? } else { [ANY_COUNT.parse(value)?; 2] };
        Ok(Plane::new(y, x))
    }

    fn write(&self, &Plane { h, w }: &Plane) -> Value {
        if h == w { ANY_COUNT.write(&w) } else { vec![w as i64, h as i64].into() }
    }
}

pub struct Flag;

impl Form<bool> for Flag {
    fn parse(&self, value: &Value) -> Result<bool> {
        value.as_bool().ok_or_else(|| Error::input(format!("{value} is not true or false")))
    }

    fn write(&self, value: &bool) -> Value {
        (*value).into()
    }
}

/// Metres, written with a unit.
pub struct Length(pub Number);

impl Length {
    /// The key only decides which unit a bare number is advised.
    fn of_key(&self, value: &Value, key: &str) -> Result<f64> {
        let usual = match key.rsplit('.').next() {
            Some("wavelength") => 5e-7,
            Some("pixel" | "slice") => 3e-6,
            _ => 1e-3,
        };
        let text = value.as_str().map_or_else(|| value.to_string(), str::to_string);
        self.0.check(units::length_near(&text, usual)?)
    }
}

impl Form<f64> for Length {
    fn parse(&self, value: &Value) -> Result<f64> {
        self.of_key(value, "")
    }

    fn read(&self, value: &Value, key: &str) -> Result<f64> {
        self.of_key(value, key).map_err(|error| error.about(key))
    }

    fn write(&self, metres: &f64) -> Value {
        units::exact_length(*metres).into()
    }
}

/// One length or a list of them.
pub struct Lengths(pub Number);

impl Form<Vec<f64>> for Lengths {
    fn parse(&self, value: &Value) -> Result<Vec<f64>> {
        let list = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        list.iter().map(|value| Length(self.0).parse(value)).collect()
    }

    fn read(&self, value: &Value, key: &str) -> Result<Vec<f64>> {
        let list = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        list.iter().map(|value| Length(self.0).read(value, key)).collect()
    }

    fn write(&self, lengths: &Vec<f64>) -> Value {
        match &lengths[..] {
            [only] => Length(self.0).write(only),
            _ => Value::Array(lengths.iter().map(|length| Length(self.0).write(length)).collect()),
        }
    }
}

/// Seconds above 0, written with a unit.
pub struct Duration;

impl Form<f64> for Duration {
    fn parse(&self, value: &Value) -> Result<f64> {
        Number::Positive.check(units::duration(&value.as_str().map_or_else(|| value.to_string(), str::to_string))?)
    }

    fn write(&self, &seconds: &f64) -> Value {
        let shown = units::show_duration(seconds);
        if units::duration(&shown).ok() == Some(seconds) { shown } else { format!("{seconds} s") }.into()
    }
}

/// `[low, high]`, either of which may be infinite.
pub struct Interval;

impl Form<[f64; 2]> for Interval {
    fn parse(&self, value: &Value) -> Result<[f64; 2]> {
        let Some([low, high]) = value.as_array().map(Vec::as_slice) else {
            refuse!("write it as [low, high], such as [0.0, inf]")
        };
        match [any_number(low)?, any_number(high)?] {
            [low, high] if low <= high && low < 1e30 && high > -1e30 => Ok([low, high]),
            _ => refuse!("no number lies within {value}; write it as [low, high]"),
        }
    }

    fn write(&self, ends: &[f64; 2]) -> Value {
        ends.to_vec().into()
    }
}

/// One of some words, each with its meaning.
pub struct Words<T: 'static>(pub &'static [(&'static str, T)]);

impl<T: Copy + PartialEq> Words<T> {
    pub fn meaning(&self, word: &str) -> Result<T> {
        self.parse(&word.into())
    }

    pub fn word(&self, meaning: T) -> &'static str {
        self.0.iter().find(|(_, own)| *own == meaning).expect("every meaning has its word").0
    }
}

impl<T: Copy + PartialEq> Form<T> for Words<T> {
    fn parse(&self, value: &Value) -> Result<T> {
        if let Some(&(_, meaning)) = self.0.iter().find(|(word, _)| value.as_str() == Some(word)) {
            return Ok(meaning);
        }
        let words: Vec<String> = self.0.iter().map(|(word, _)| format!("{word:?}")).collect();
        refuse!("{value} is not one of {}", words.join(", "))
    }

    fn write(&self, meaning: &T) -> Value {
        self.word(*meaning).into()
    }
}

/// A value, or the one word that may stand in its place, such as `"auto"`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OrWord<T> {
    Word,
    Value(T),
}

impl<T> OrWord<T> {
    pub fn value(self) -> Option<T> {
        match self {
            Self::Word => None,
            Self::Value(value) => Some(value),
        }
    }
}

impl<T> From<Option<T>> for OrWord<T> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Word, Self::Value)
    }
}

/// The form of an [`OrWord`]: the word, and the form of any other value.
pub struct WordOr<F>(pub &'static str, pub F);

impl<T, F: Form<T>> Form<OrWord<T>> for WordOr<F> {
    fn parse(&self, value: &Value) -> Result<OrWord<T>> {
        let Self(word, form) = self;
        match form.parse(value) {
            _ if value.as_str() == Some(word) => Ok(OrWord::Word),
            Err(error) if value.is_str() => refuse!("{error}; or write {word:?}"),
            parsed => parsed.map(OrWord::Value),
        }
    }

    fn write(&self, value: &OrWord<T>) -> Value {
        match value {
            OrWord::Word => self.0.into(),
            OrWord::Value(value) => self.1.write(value),
        }
    }
}
