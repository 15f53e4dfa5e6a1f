//! Specialises the templates in `shaders/`: fills in names and writes out marked loops.

use std::fmt::Write;

use crate::engine::Scalar;

/// Names and their values in WGSL, for [`fill`].
macro_rules! values {
    ($($key:ident = $value:expr),* $(,)?) => {
        [$((stringify!($key), $crate::engine::gpu::shader::Literal::wgsl(&$value))),*]
    };
}
pub(super) use values;

/// The text of `shaders/NAME.wgsl` with each `$KEY` replaced by its value.
macro_rules! wgsl {
    ($name:literal $(, $key:ident = $value:expr)* $(,)?) => {
        $crate::engine::gpu::shader::fill(
            include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/", $name, ".wgsl")),
            &$crate::engine::gpu::shader::values!($($key = $value),*),
        )
    };
}
pub(super) use wgsl;

pub trait Literal {
    fn wgsl(&self) -> String;
}

macro_rules! literals {
    ($($type:ty => |$value:ident| $text:expr),* $(,)?) => {$(
        impl Literal for $type {
            fn wgsl(&self) -> String {
                let $value = self;
                $text
            }
        }
    )*};
}
literals! {
    usize => |value| format!("{value}u"),
    i32 => |value| value.to_string(),
    // An offset: unsigned arithmetic wraps round.
    isize => |value| format!("{}u", *value as u32),
    // WGSL has no infinity.
    f64 => |value| format!("({:e}f)", value.clamp(-3e38, 3e38) as f32),
    bool => |value| value.to_string(),
    &str => |value| value.to_string(),
    String => |value| value.clone(),
    Scalar => |value| match value {
        Scalar::Const(value) => value.wgsl(),
        Scalar::Input(input) => format!("host_input({}u)", input.0),
        Scalar::Inputs(first) => format!("host_input({}u + item)", first.0),
        Scalar::Sum(sum) => format!("sums[{}]", sum.0),
        Scalar::PerItem(_) => unreachable!("a pass keeps these in a table"),
    },
}

pub const UNROLL: &str = "// unroll";

/// Names without a value are left for a later call.
pub fn fill(template: &str, values: &[(&str, String)]) -> String {
    let mut pieces = template.split('$');
    let mut text = pieces.next().unwrap_or_default().to_string();
    for piece in pieces {
        match values.iter().filter(|(key, _)| piece.starts_with(key)).max_by_key(|(key, _)| key.len()) {
            Some((key, value)) => text.extend([value, &piece[key.len()..]]),
            None => text.extend(["$", piece]),
        }
    }
    text
}

/// Writes out each loop of the form `for (var i = Au; i < Bu; …) { // unroll`, which ends at its own indentation.
pub fn unroll(text: &str) -> String {
    fn expand(lines: &[&str], out: &mut String) {
        let mut rest = lines;
        while let [line, after @ ..] = rest {
            rest = after;
            let code = line.trim();
            let Some(header) = code.strip_prefix("for (var ").filter(|_| code.ends_with(UNROLL)) else {
                out.extend([line, "\n"]);
                continue;
            };
            let words: Vec<&str> = header.split([' ', ';']).filter(|word| !word.is_empty()).collect();
            let bound = |word: &str| word.trim_end_matches('u').parse::<usize>().expect("a loop's bounds are literals");
            let indent = &line[..line.len() - line.trim_start().len()];
            let end = rest.iter().position(|line| line.trim_end().strip_prefix(indent) == Some("}"));
            let end = end.expect("a loop ends at its own indentation");
            for value in bound(words[2])..bound(words[5]) {
                let _ = writeln!(out, "{indent}{{ const {} = {value}u;", words[0]);
                expand(&rest[..=end], out);
            }
            rest = &rest[end + 1..];
        }
    }
    let mut out = String::new();
    expand(&text.lines().collect::<Vec<_>>(), &mut out);
    out
}

/// The functions of one shader. One that is wanted twice is written once.
#[derive(Default)]
pub struct Functions(Vec<String>);

impl Functions {
    /// Adds a function that calls itself `$SELF`, and returns its name.
    pub fn add(&mut self, text: String) -> String {
        let index = self.0.iter().position(|known| *known == text).unwrap_or_else(|| {
            self.0.push(text);
            self.0.len() - 1
        });
        format!("step_{index}")
    }

    pub fn text(&self) -> String {
        self.0.iter().enumerate().map(|(index, text)| text.replace("$SELF", &format!("step_{index}")) + "\n").collect()
    }
}
