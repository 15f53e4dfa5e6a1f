//! Tries the usual mistakes on a small part of the recording, and warns if undoing one fits clearly better.

use super::{Holography, Piece};
use crate::engine::Backend;
use crate::error::Result;
use crate::job::units::show_length;
use crate::models::frames::Level;
use crate::models::path::Element;
use crate::models::recipe::Schedule;
use crate::warnings::Warnings;

const ITERATIONS: usize = 16;

/// A change to the model has to bring the cost below this share.
const BETTER: f64 = 0.88;

/// The same for taking the frames as amplitudes, since squaring them also flatters a model that is only imperfect.
const BETTER_SQUARED: f64 = 0.5;

/// What a user would be told, and the change itself.
type Alternative = (String, Box<dyn Fn(&mut Holography)>);

impl Holography {
    fn alternatives(&self) -> Vec<Alternative> {
        let (wrong, right) =
            if self.frames.are_amplitudes { ("amplitudes", "intensity") } else { ("intensities", "amplitude") };
        let mut list: Vec<Alternative> = vec![(
            format!("the frames are not {wrong}; try data.values = \"{right}\""),
            Box::new(|model| model.frames.are_amplitudes = !model.frames.are_amplitudes),
        )];
        for (index, step) in self.path.steps.iter().enumerate() {
            match &step.element {
                Element::Shift(shifts) => {
                    let mut tried = vec![shifts.clone()];
                    for (change, swap, signs) in [
                        ("have the opposite sign", false, [-1.0, -1.0]),
                        ("have x and y swapped", true, [1.0, 1.0]),
                        ("have the opposite sign in x", false, [-1.0, 1.0]),
                        ("have the opposite sign in y", false, [1.0, -1.0]),
                        ("have x and y swapped, and the opposite sign", true, [-1.0, -1.0]),
                    ] {
                        let changed: Vec<_> = shifts
                            .iter()
                            .map(|shift| [0, 1].map(|axis| signs[axis] * shift[axis ^ usize::from(swap)]))
                            .collect();
                        if !tried.contains(&changed) {
                            tried.push(changed.clone());
                            let apply = move |model: &mut Self| {
                                model.path.steps[index].element = Element::Shift(changed.clone())
                            };
                            list.push((format!("the shifts of optics.path.{index} {change}"), Box::new(apply)));
                        }
                    }
                }
                Element::Propagate(distances) => list.extend([0.5, 0.8, 1.25, 2.0].map(|factor| -> Alternative {
                    let changed: Vec<f64> = distances.iter().map(|distance| distance * factor).collect();
                    let advice = format!(
                        "the distance of optics.path.{index} is nearer to {}; `phasecube focus` measures it",
                        show_length(changed[0])
                    );
                    (
                        advice,
                        Box::new(move |model| model.path.steps[index].element = Element::Propagate(changed.clone())),
                    )
                })),
                Element::Mask(_) => {}
            }
        }
        list
    }

    /// The cost after a short solve, and the share of the amplitudes' variance that stays unexplained. Both are
    /// relative to that variance, so that they compare between readings of the data.
    fn score(&self, part: &Piece, host: &Backend) -> Result<[f64; 2]> {
        let piece = Piece { centre: self.path.centre(part.measurements.clone()), ..part.clone() };
        let mut model = self.brief(&piece, ITERATIONS, Schedule::constant(0.0), 24)?;
        model.scales = Vec::new();
        model.brightness = 0.0;
        let mut data = model.data(&piece, host, &Warnings::default())?;
        let clear = model.clear(&piece, host)?;
        let mut level = Level::default();
        (0..data.count()).for_each(|frame| level.add(&data, frame, clear.as_ref()));
        data.scales.fill(1.0 / level.value());

        let amplitudes: Vec<(f64, f64)> =
            (0..data.count()).flat_map(|frame| data.frame(frame)).map(|(i, w)| (i.max(0.0).sqrt(), w)).collect();
        let variation = |values: &[(f64, f64)]| {
            let total = |power: i32| values.iter().map(|(value, weight)| weight * value.powi(power)).sum::<f64>();
            (total(2) - total(1).powi(2) / total(0), total(0))
        };
        let (squares, weights) = variation(&amplitudes);
        // Wrong shifts show only in the temporal term.
        let tv = data.largest_weight * (squares / weights).sqrt();
        model.stages[0].tv = [0.03, 0.09].map(|share| Some(Schedule::constant(share * tv)));
        let solution = model.solve_briefly(&piece, data, host)?;
        let area = solution.fit.plane().area();
        let middle = &amplitudes[piece.measurements.len() / 2 * area..][..area];
        let misfit = solution
            .fit
            .frame(1)
            .zip(middle)
            .map(|(model, (measured, weight))| weight * (model.re.max(0.0).sqrt() - measured).powi(2));
        Ok([
            solution.history.objective.last().map_or(0.0, |&(_, cost)| cost) / squares,
            misfit.sum::<f64>() / variation(middle).0,
        ])
    }

    pub(super) fn diagnose(&self, host: &Backend, warnings: &Warnings) -> Result<()> {
        let piece = self.busiest_piece(host)?;
        let Ok([cost, unexplained]) = self.score(&piece, host) else { return Ok(()) };
        let mut best: Option<(String, f64)> = None;
        for (advice, apply) in self.alternatives() {
            let mut model = self.clone();
            apply(&mut model);
            let share = model.score(&piece, host).map_or(1.0, |[other, _]| other / cost);
            let needed =
                if model.frames.are_amplitudes && !self.frames.are_amplitudes { BETTER_SQUARED } else { BETTER };
            if share < needed && share < best.as_ref().map_or(1.0, |best| best.1) {
                best = Some((advice, share));
            }
        }
        match best {
            Some((advice, share)) => warnings.add(format!("the model does not fit well: the cost falls by {:.0}% if {advice}", 100.0 * (1.0 - share))),
            None if unexplained > 0.4 => warnings.add(format!(
                "the model does not fit well: {:.0}% of the frames' variation stays unexplained; check the distances, masks and shifts, or expect noise",
                100.0 * unexplained.min(1.0)
            )),
            None => {}
        }
        Ok(())
    }
}
