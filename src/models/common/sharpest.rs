//! Checks the stated distance of a plain in-line hologram against the one at which it is sharpest.

use super::refine::about;
use super::{Fit, Fitting, Term, Verdict};
use crate::base::{ErrorKind, Result, Warnings};
use crate::data::Frames;
use crate::engine::Backend;
use crate::optics::Path;
use crate::optics::focus::{depth_of_focus, focus_on};

pub const OUT_OF_FOCUS: &str = "the sample is out of focus";
/// A distance within this share of the sharpest is a slip of the ruler. Any other may be meant.
const SLIP: f64 = 0.15;
/// The largest side of the part that is looked at.
const SIDE: usize = 512;

/// A plane that is surely sharp, where nothing is sharp at the stated one.
struct Defocus {
    step: usize,
    stated: f64,
    sharpest: f64,
}

fn defocus(frames: &Frames, path: &Path, backend: &Backend) -> Result<Option<Defocus>> {
    let Some(step) = path.last_propagation().filter(|_| !path.has_masks()) else { return Ok(None) };
    let lengths = path.lengths();
    let mut by_distance: Vec<usize> = (0..frames.count()).collect();
    by_distance.sort_by(|&a, &b| lengths[a].abs().total_cmp(&lengths[b].abs()));
    let middle = by_distance[by_distance.len() / 2];
    let stated = lengths[middle];
    let colours = &path.instrument.wavelengths;
    let alike: Vec<usize> =
        (0..frames.count()).filter(|&k| lengths[k] == stated && colours[k] == colours[middle]).collect();
    let depth = depth_of_focus(path.instrument.free_space(middle, 0.0, 1));
    if stated.abs() < 4.0 * depth || frames.sensor().h.min(frames.sensor().w) < 48 {
        return Ok(None);
    }

    let ends = [stated / 4.0, stated * 4.0];
    let range = [ends[0].min(ends[1]), ends[0].max(ends[1])];
    let instrument = path.instrument.behind(0.0);
    let found = match focus_on(frames, &alike, &instrument, Some(range), SIDE, backend, &Warnings::default()) {
        // Where there is no light to look at, there is nothing to say.
        Err(error) if error.kind() == ErrorKind::Input => return Ok(None),
        found => found?,
    };
    let off = |distance: f64| (distance - stated).abs();
    let is_blurred = found.sharpness_at(stated) < 0.7 && off(found.distance) > (0.025 * stated.abs()).max(depth);
    let has_objects = found.others.iter().any(|&other| off(other) < SLIP * stated.abs());
    let is_sure = found.warning.is_none() && found.confidence > 0.6;
    Ok((is_sure && is_blurred && !has_objects).then_some(Defocus { step, stated, sharpest: found.distance }))
}

impl Defocus {
    fn is_slip(&self) -> bool {
        (self.sharpest / self.stated - 1.0).abs() < SLIP
    }
}

impl Fitting<'_> {
    /// Brings a path with no mask into focus, if it is nearly there, or reports its automatic distance.
    pub fn focus(&mut self, frames: &Frames, path: &mut Path) -> Result<()> {
        if let Some(distance) = path.found_distance {
            self.found(format!("the sample is sharpest at {}", about(distance)));
        } else if self.tries(Term::Distance, !path.has_masks())
            && let Some(found) = defocus(frames, path, self.host)?.filter(Defocus::is_slip)
        {
            path.lengthen(found.step, found.sharpest - found.stated);
            self.found(format!("the sample is sharpest at {}, not {}", about(found.sharpest), about(found.stated)));
        }
        Ok(())
    }
}

impl Fit {
    pub(crate) fn check_focus(&mut self, frames: &Frames, path: &Path, host: &Backend) -> Result<()> {
        if self.causes.iter().any(|cause| cause.starts_with(OUT_OF_FOCUS)) {
            return Ok(());
        }
        if let Some(found) = defocus(frames, path, host)? {
            let cause = format!(
                "{OUT_OF_FOCUS}: the distance of optics.path.{} is nearer to {}; `phasecube focus` measures it",
                found.step,
                about(found.sharpest)
            );
            self.blame(if found.is_slip() { Verdict::Doubtful } else { Verdict::Poor }, cause);
        }
        Ok(())
    }
}
