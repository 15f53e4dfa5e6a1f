//! When a TIFF's pages were taken.

use super::directory::{Directory, Tag};

/// The seconds in a date such as `2026:12:01 10:15:58` or `2026-12-01T10:15:58.25`, from 1970. A zone is ignored.
pub fn of_date(text: &str) -> Option<f64> {
    let mut parts = text.trim().split(|c: char| !c.is_ascii_digit() && c != '.');
    let mut whole = || parts.next()?.parse::<u16>().ok().map(i64::from);
    let [year, month, day, hours, minutes] = [whole()?, whole()?, whole()?, whole()?, whole()?];
    let seconds: f64 = parts.next()?.parse().ok()?;
    // Years that begin in March have their leap day last.
    let (year, month) = if month < 3 { (year - 1, month + 9) } else { (year, month - 3) };
    let days = 365 * year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day - 719_469;
    Some((((days * 24 + hours) * 60 + minutes) * 60) as f64 + seconds)
}

/// Micro-Manager's time since the acquisition began.
pub fn elapsed(directory: &Directory) -> Option<f64> {
    let json: serde_json::Value = serde_json::from_str(directory.texts(Tag::MicroManager).ok()?.first()?).ok()?;
    let stated = &json["ElapsedTime-ms"];
    Some(stated.as_f64().or_else(|| stated.as_str()?.parse().ok())? / 1e3)
}

/// The page's own date.
pub fn dated(directory: &Directory) -> Option<f64> {
    of_date(directory.texts(Tag::DateTime).ok()?.first()?)
}

#[test]
fn dates_count_from_1970() {
    assert_eq!(of_date("1970:01:01 00:00:00"), Some(0.0));
    assert_eq!(of_date("2024-02-29T23:59:58.5Z"), Some(1_709_251_198.5));
    assert_eq!(of_date("2024:03:01 00:00:00"), Some(1_709_251_200.0));
    assert_eq!(of_date("    :  :     :  :  "), None);
}
