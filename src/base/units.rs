//! Lengths, durations and sizes with their units.

use super::{Result, refuse};

/// Metres in a unit of length.
pub(crate) fn metres_in(unit: &str) -> Option<f64> {
    let unit = unit.to_lowercase();
    let spelled_out = ["meters", "metres", "meter", "metre"].iter().find_map(|ending| unit.strip_suffix(ending));
    Some(match (spelled_out, unit.as_str()) {
        (Some("pico"), _) | (_, "pm") => 1e-12,
        (_, "å" | "angstrom" | "angstroms") => 1e-10,
        (Some("nano"), _) | (_, "nm") => 1e-9,
        (Some("micro" | "mikro"), _) | (_, "um" | "µm" | "μm" | "㎛" | "micron" | "microns") => 1e-6,
        (Some("milli"), _) | (_, "mm") => 1e-3,
        (Some("centi"), _) | (_, "cm") => 1e-2,
        (_, "inch" | "inches") => 0.0254,
        (Some(""), _) | (_, "m") => 1.0,
        _ => return None,
    })
}

/// Parts `2.74 µm` after its last digit.
pub(crate) fn split_unit(text: &str) -> (&str, &str) {
    let end = text.rfind(|c: char| c.is_ascii_digit() || c == '.').map_or(text.len(), |last| last + 1);
    (text[..end].trim(), text[end..].trim())
}

/// Whether the `mark` in these digits may part thousands, as in `1,064`.
pub(crate) fn may_group_thousands(digits: &str, mark: char) -> bool {
    digits.trim_start_matches(['-', '+', '−']).split_once(mark).is_some_and(|(whole, rest)| {
        let is_whole = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
        (1..=3).contains(&whole.len())
            && !whole.starts_with('0')
            && rest.len() == 3
            && is_whole(whole)
            && is_whole(rest)
    })
}

/// A finite number with a decimal point, or with a decimal comma that cannot be a thousands separator.
pub fn number(text: &str) -> Result<f64> {
    let digits = text.trim().replace('−', "-");
    let pointed = digits.replacen(',', ".", 1);
    if may_group_thousands(&digits, ',') {
        refuse!("the comma in {digits} may mark decimals or thousands; write {pointed} or {}", digits.replace(',', ""));
    }
    match pointed.parse::<f64>() {
        Ok(value) if value.is_finite() => Ok(value),
        _ => refuse!("{text:?} is not a number"),
    }
}

/// The number and the unit of a text like this `example`.
fn quantity<'a>(text: &'a str, example: &str) -> Result<(f64, &'a str)> {
    let (digits, unit) = split_unit(text.trim());
    match number(digits) {
        Err(_) if !may_group_thousands(digits, ',') => {
            refuse!("{text:?} is not a number with a unit, such as {example:?}")
        }
        value => Ok((value?, unit)),
    }
}

/// The metres in a length such as `2.74 um`.
pub fn length(text: &str) -> Result<f64> {
    length_near(text, 1e-3)
}

/// The same. A bare number is advised the unit that brings it nearest to so many `usual` metres.
pub(crate) fn length_near(text: &str, usual: f64) -> Result<f64> {
    let (value, unit) = quantity(text, "2.74 um")?;
    match metres_in(unit) {
        Some(metres) => Ok(value * metres),
        None if unit.is_empty() => {
            let off = |metres: f64| (value.abs() * metres / usual).ln().abs();
            let units = [("mm", 1e-3), ("um", 1e-6), ("nm", 1e-9), ("m", 1.0)];
            let (likely, _) = units.into_iter().min_by(|a, b| off(a.1).total_cmp(&off(b.1))).expect("there are four");
            let digits = text.trim();
            refuse!("the length {digits} has no unit; write it as \"{digits} {likely}\", with nm, um, mm or m")
        }
        None => refuse!("{unit:?} in {text:?} is not a unit of length; use nm, um, mm or m"),
    }
}

/// A length as a job would state it, with as many digits as reading it back unchanged takes.
pub(crate) fn exact_length(metres: f64) -> String {
    let shown = show_length(metres);
    let usual = split_unit(&shown).1;
    let in_unit = |unit: &str| {
        let value = metres / metres_in(unit)?;
        (0..10).map(|digits| format!("{value:.digits$} {unit}")).find(|text| length(text).ok() == Some(metres))
    };
    [usual, "mm", "um", "nm", "cm", "Å", "pm"].into_iter().find_map(in_unit).unwrap_or_else(|| format!("{metres:e} m"))
}

/// A length as a job would state it, to seven digits.
pub fn show_length(metres: f64) -> String {
    let (unit, scale) = match metres.abs() {
        0.0 => ("um", 1e6),
        ..1e-6 => ("nm", 1e9),
        ..1e-3 => ("um", 1e6),
        _ => ("mm", 1e3),
    };
    format!("{} {unit}", (metres * scale) as f32)
}

/// Seconds in a unit of time.
pub(crate) fn seconds_in(unit: &str) -> Option<f64> {
    Some(match unit.to_lowercase().as_str() {
        "ns" | "nsec" => 1e-9,
        "us" | "µs" | "μs" | "usec" => 1e-6,
        "ms" | "msec" => 1e-3,
        "s" | "sec" | "second" | "seconds" => 1.0,
        "min" | "minute" | "minutes" => 60.0,
        "h" | "hr" | "hour" | "hours" => 3600.0,
        "d" | "day" | "days" => 86400.0,
        _ => return None,
    })
}

/// The seconds in a duration such as `10 min` or `20 ms`.
pub fn duration(text: &str) -> Result<f64> {
    let (value, unit) = quantity(text, "10 min")?;
    match seconds_in(unit) {
        Some(seconds) => Ok(value * seconds),
        None if unit.is_empty() => {
            let digits = text.trim();
            refuse!("the duration {digits} has no unit; write it as \"{digits} s\", with us, ms, s, min, h or d")
        }
        None => refuse!("{unit:?} in {text:?} is not a unit of time; use us, ms, s, min, h or d"),
    }
}

/// A duration as a job would state it, to seven digits.
pub fn show_duration(seconds: f64) -> String {
    let (unit, scale) = match seconds.abs() {
        0.0 | 1.0..60.0 => ("s", 1.0),
        ..1e-3 => ("us", 1e-6),
        ..1.0 => ("ms", 1e-3),
        ..3600.0 => ("min", 60.0),
        _ => ("h", 3600.0),
    };
    format!("{} {unit}", (seconds / scale) as f32)
}

/// The bytes in a size such as `4GB` or `512 MiB`.
pub fn bytes(text: &str) -> Result<u64> {
    let (value, unit) = quantity(text, "4GB")?;
    let unit = unit.to_lowercase();
    let (prefix, base) =
        unit.strip_suffix("ib").map_or((unit.strip_suffix('b').unwrap_or(&unit), 1000f64), |prefix| (prefix, 1024.0));
    match ["k", "m", "g", "t"].iter().position(|&known| known == prefix) {
        Some(power) if value > 0.0 => Ok((value * base.powi(power as i32 + 1)) as u64),
        _ => refuse!("{text:?} is not a size; write it like 4GB or 500MB"),
    }
}

/// A size for people to read, such as `1.5 GB`.
pub fn show_bytes(bytes: u64) -> String {
    match bytes as f64 {
        bytes @ 1e9.. => format!("{:.1} GB", bytes / 1e9),
        bytes @ 1e6.. => format!("{:.1} MB", bytes / 1e6),
        bytes @ 1e3.. => format!("{:.1} kB", bytes / 1e3),
        bytes => format!("{bytes} bytes"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths() {
        for text in ["2.74 um", "2.74µm", " 2,74 μm ", "2740 nm", "2.74e-3 mm", "2.74e-6m", "0,00274\u{a0}mm"] {
            assert!((length(text).unwrap() / 2.74e-6 - 1.0).abs() < 1e-14, "{text}");
        }
        for (text, wanted) in
            [("532", "no unit"), ("532 px", "not a unit"), ("1,064 nm", "thousands"), ("nan m", "not a number")]
        {
            assert!(length(text).unwrap_err().to_string().contains(wanted), "{text}");
        }
    }

    #[test]
    fn an_exact_length_reads_back_unchanged() {
        for metres in [532e-9, 2.74e-6, 0.1 + 0.2, -2e-3, 1.0 / 3e4, 0.0] {
            assert_eq!(length(&exact_length(metres)).unwrap(), metres);
        }
    }

    #[test]
    fn durations() {
        assert_eq!(["10 min", "20ms", "1,5 h"].map(|text| duration(text).unwrap()), [600.0, 0.02, 5400.0]);
        assert_eq!([600.0, 0.02, 5400.0, 0.0].map(show_duration), ["10 min", "20 ms", "1.5 h", "0 s"]);
        assert!(["10", "10 m", "min"].iter().all(|text| duration(text).is_err()));
    }

    #[test]
    fn sizes() {
        assert_eq!(["4GB", "1.5 g", "2MiB"].map(|text| bytes(text).unwrap()), [4_000_000_000, 1_500_000_000, 2 << 20]);
        assert!(["4", "-1GB", "GB"].iter().all(|text| bytes(text).is_err()));
    }
}
