//! Links the spots of each frame to the tracks of the frames before.
//!
//! No link depends on a later frame, so a recording can grow. The links of a frame are the likeliest set, as in Jaqaman
//! et al. 2008, and how far spots move and change is learnt from the recording itself.

mod assign;
mod odds;
#[cfg(test)]
mod tests;

use rstar::RTree;
use rstar::primitives::GeomWithData;

use self::assign::assign;
use self::odds::{Odds, Step, turnover};
use super::statistics::median;

/// The nearest spots that a track considers.
const CHOICES: usize = 10;

/// The frames for which a track may be missing, and the cost of each.
const LONGEST_GAP: usize = 2;
const GAP_COST: f64 = 1.0;

/// The latest links from which the odds are learnt, where a frame has fewer.
const MEMORY: usize = 200;

/// Daughters lie within this many times the sum of their radii, and the larger has at most so many times the amount.
const SISTERS_APART: f64 = 2.5;
const SISTERS_UNEQUAL: f64 = 5.0;

/// Something that is seen in one frame. All lengths have one unit.
#[derive(Clone, Copy, Debug)]
pub struct Spot {
    /// `[x, y, z]`, with 0 for a depth that is not known.
    pub at: [f64; 3],
    /// Above 0.
    pub radius: f64,
    /// What it keeps as it moves, and shares out when it divides, such as a mass. It is above 0, and none where the
    /// picture's edge cuts the spot.
    pub amount: Option<f64>,
}

/// Whose a spot is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Identity {
    /// Counted from 1, in the order in which tracks begin.
    pub track: usize,
    /// The track that divided into this one and another.
    pub parent: Option<usize>,
}

struct Track {
    identity: Identity,
    /// As it was last seen, but moved with the whole field since.
    spot: Spot,
    /// Its last step.
    velocity: [f64; 3],
    /// By how much it has lately missed its expected place, along one axis.
    error: f64,
    missed: usize,
}

impl Track {
    fn frames(&self) -> f64 {
        (self.missed + 1) as f64
    }

    fn expected(&self, persistence: f64) -> [f64; 3] {
        std::array::from_fn(|axis| self.spot.at[axis] + persistence * self.velocity[axis] * self.frames())
    }

    /// Of the amount's logarithm.
    fn change_to(&self, spot: &Spot) -> Option<f64> {
        Some((spot.amount? / self.spot.amount?).ln())
    }

    fn step_to(&self, spot: &Spot) -> Step {
        Step {
            moved: std::array::from_fn(|axis| (spot.at[axis] - self.spot.at[axis]) / self.frames()),
            before: self.velocity,
            change: self.change_to(spot).map(|change| change / self.frames()),
        }
    }
}

/// A frame's spots, to be looked up by their place in the picture.
struct Frame<'a> {
    spots: &'a [Spot],
    tree: RTree<GeomWithData<[f64; 2], usize>>,
}

impl<'a> Frame<'a> {
    fn new(spots: &'a [Spot]) -> Self {
        let places = spots.iter().enumerate().map(|(index, spot)| GeomWithData::new([spot.at[0], spot.at[1]], index));
        Self { spots, tree: RTree::bulk_load(places.collect()) }
    }

    /// The nearest first.
    fn near(&self, [x, y, _]: [f64; 3]) -> impl Iterator<Item = usize> {
        self.tree.nearest_neighbor_iter([x, y]).map(|found| found.data).take(CHOICES)
    }
}

fn apart(a: [f64; 3], b: [f64; 3]) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

/// Two spots as the one that they may have been.
fn reunited(a: &Spot, b: &Spot) -> Option<Spot> {
    let (first, second) = (a.amount?, b.amount?);
    let at = std::array::from_fn(|axis| (first * a.at[axis] + second * b.at[axis]) / (first + second));
    let are_sisters = apart(a.at, b.at) < SISTERS_APART * (a.radius + b.radius)
        && first.max(second) < SISTERS_UNEQUAL * first.min(second);
    are_sisters.then_some(Spot { at, radius: a.radius.hypot(b.radius), amount: Some(first + second) })
}

/// Is given one frame after another.
pub struct Linker {
    area: f64,
    divides: bool,
    tracks: Vec<Track>,
    steps: Vec<Step>,
    begun: usize,
}

impl Linker {
    /// For a picture of this area, and spots that may divide or not.
    pub fn new(area: f64, divides: bool) -> Self {
        Self { area, divides, tracks: Vec::new(), steps: Vec::new(), begun: 0 }
    }

    /// Whose each spot of the next frame is.
    pub fn next(&mut self, spots: &[Spot]) -> Vec<Identity> {
        let frame = Frame::new(spots);
        let mut odds = Odds::new(&self.steps, spots, self.area);
        self.follow_the_field(&frame, odds.persistence);
        // The first guess is each track's nearest spot. The odds and the links then improve each other.
        let nearest = |track: &Track| frame.near(track.expected(odds.persistence)).next();
        let mut links: Vec<Option<usize>> = self.tracks.iter().map(nearest).collect();
        for _ in 0..2 {
            odds = Odds::new(&self.steps_with(&links, spots), spots, self.area);
            let offers: Vec<_> = self.tracks.iter().map(|track| offers(track, &frame, &odds)).collect();
            links = assign(&offers, spots.len());
        }
        let parents = if self.divides { self.divisions(&mut links, &frame, &odds) } else { vec![None; spots.len()] };
        self.steps = self.steps_with(&links, spots);
        self.advance(spots, &links, &parents, odds.persistence)
    }

    /// Moves every track by the shift on which most of them agree, as when a stage does not come back exactly.
    fn follow_the_field(&mut self, frame: &Frame, persistence: f64) {
        let some = self.tracks.iter().filter(|track| track.missed == 0).step_by(self.tracks.len() / 64 + 1);
        let sample: Vec<([f64; 3], f64)> = some.map(|track| (track.expected(persistence), track.spot.radius)).collect();
        let towards = |from: [f64; 3], spot: usize| [0, 1].map(|axis| frame.spots[spot].at[axis] - from[axis]);
        // The shifts to the spots that tracks land on.
        let hits = |[x, y]: [f64; 2]| -> Vec<[f64; 2]> {
            let hit = |&(from, radius): &([f64; 3], f64)| {
                let to = [from[0] + x, from[1] + y, 0.0];
                let spot = frame.near(to).next().filter(|&spot| apart(frame.spots[spot].at, to) < radius)?;
                Some(towards(from, spot))
            };
            sample.iter().filter_map(hit).collect()
        };
        let proposers = sample.iter().step_by(sample.len() / 6 + 1);
        let proposed = proposers.flat_map(|&(from, _)| frame.near(from).map(move |spot| towards(from, spot)));
        let (best, unmoved) = (proposed.map(hits).max_by_key(Vec::len).unwrap_or_default(), hits([0.0; 2]));
        // Chance alone brings some tracks onto spots.
        let is_agreed = |hits: &[[f64; 2]]| hits.len() >= 3 && 2 * hits.len() > sample.len();
        let hits = if 2 * best.len() > 3 * unmoved.len() { best } else { unmoved };
        if is_agreed(&hits) {
            for axis in 0..2 {
                let shift = median(hits.iter().map(|hit| hit[axis]).collect());
                self.tracks.iter_mut().for_each(|track| track.spot.at[axis] += shift);
            }
        }
    }

    /// Those of these links, after the latest of the earlier ones.
    fn steps_with(&self, links: &[Option<usize>], spots: &[Spot]) -> Vec<Step> {
        let seen = self.tracks.iter().zip(links).filter(|(track, _)| track.missed == 0);
        let new: Vec<Step> = seen.filter_map(|(track, &link)| Some(track.step_to(&spots[link?]))).collect();
        let kept = MEMORY.saturating_sub(new.len()).min(self.steps.len());
        [&self.steps[self.steps.len() - kept..], &new].concat()
    }

    /// For each spot, the track that has just divided into it. That is so where two spots together continue a track
    /// better than one does beside a stranger. The track's link is then taken back.
    fn divisions(&self, links: &mut [Option<usize>], frame: &Frame, odds: &Odds) -> Vec<Option<usize>> {
        let spots = frame.spots;
        let mut is_new = vec![true; spots.len()];
        links.iter().flatten().for_each(|&spot| is_new[spot] = false);
        let mut found: Vec<(f64, usize, [usize; 2])> = Vec::new();
        for (index, track) in self.tracks.iter().enumerate().filter(|(_, track)| track.spot.amount.is_some()) {
            let new: Vec<usize> = frame.near(track.spot.at).filter(|&spot| is_new[spot]).collect();
            let (firsts, standing) = match links[index] {
                Some(spot) => (vec![spot], odds.cost(track, &spots[spot])),
                None => (new.clone(), turnover(&track.spot) + turnover(&track.spot)),
            };
            for (&first, &second) in firsts.iter().flat_map(|first| new.iter().map(move |second| (first, second))) {
                let whole = reunited(&spots[first], &spots[second]).filter(|_| first != second);
                found.extend(whole.map(|whole| (odds.cost(track, &whole) - standing, index, [first, second])));
            }
        }
        found.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (mut parents, mut has_divided) = (vec![None; spots.len()], vec![false; links.len()]);
        for (_, track, daughters) in found.into_iter().take_while(|found| found.0 < 0.0) {
            if !has_divided[track] && daughters.iter().all(|&spot| parents[spot].is_none()) {
                daughters.iter().for_each(|&spot| parents[spot] = Some(track));
                (links[track], has_divided[track]) = (None, true);
            }
        }
        parents
    }

    fn advance(
        &mut self,
        spots: &[Spot],
        links: &[Option<usize>],
        parents: &[Option<usize>],
        persistence: f64,
    ) -> Vec<Identity> {
        let mut has_ended: Vec<bool> = links.iter().map(Option::is_some).collect();
        parents.iter().flatten().for_each(|&track| has_ended[track] = true);
        let mut earlier = vec![None; spots.len()];
        links.iter().zip(&self.tracks).for_each(|(link, track)| link.iter().for_each(|&to| earlier[to] = Some(track)));
        let follow = |((&spot, earlier), parent): ((&Spot, Option<&Track>), &Option<usize>)| match earlier {
            Some(track) => {
                let off = apart(track.expected(persistence), spot.at) / (2.0 * track.frames()).sqrt();
                let (velocity, error) = (track.step_to(&spot).moved, (track.error + off) / 2.0);
                Track { identity: track.identity, spot, velocity, error, missed: 0 }
            }
            None => {
                self.begun += 1;
                let parent = parent.map(|parent| self.tracks[parent].identity.track);
                Track {
                    identity: Identity { track: self.begun, parent },
                    spot,
                    velocity: [0.0; 3],
                    error: 0.0,
                    missed: 0,
                }
            }
        };
        let seen: Vec<Track> = spots.iter().zip(earlier).zip(parents).map(follow).collect();
        let identities = seen.iter().map(|track| track.identity).collect();
        let before = std::mem::replace(&mut self.tracks, seen).into_iter().zip(has_ended);
        let waiting = before.filter(|(track, has_ended)| !has_ended && track.missed < LONGEST_GAP);
        self.tracks.extend(waiting.map(|(track, _)| Track { missed: track.missed + 1, ..track }));
        identities
    }
}

/// The spots that are likelier to continue a track than to begin one where it ends, each with its cost.
fn offers(track: &Track, frame: &Frame, odds: &Odds) -> Vec<(usize, f64)> {
    let gap = GAP_COST * track.missed as f64;
    let cost = |spot: &Spot| odds.cost(track, spot) + gap - turnover(&track.spot) - turnover(spot);
    let near = frame.near(track.expected(odds.persistence));
    near.map(|spot| (spot, cost(&frame.spots[spot]))).filter(|offer| offer.1 < 0.0).collect()
}
