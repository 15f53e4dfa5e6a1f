use super::{Identity, Linker, Spot};
use crate::base::Random;

const SIDE: f64 = 500.0;

fn scattered(random: &mut Random, count: usize) -> Vec<Spot> {
    let spot = |_| Spot {
        at: [random.between(0.0, SIDE), random.between(0.0, SIDE), 0.0],
        radius: 4.0,
        amount: Some(random.between(1.0, 2.0)),
    };
    (0..count).map(spot).collect()
}

/// The share of the links that are right, when `step` moves each spot by its number and the frame's.
fn share_right(count: usize, mut step: impl FnMut(usize, usize, &mut Random) -> [f64; 2]) -> f64 {
    let mut random = Random::new(3, 0);
    let (mut spots, mut linker) = (scattered(&mut random, count), Linker::new(SIDE * SIDE, true));
    let (mut before, mut right) = (linker.next(&spots), 0);
    for frame in 0..10 {
        for (index, spot) in spots.iter_mut().enumerate() {
            let [x, y] = step(index, frame, &mut random);
            spot.at = [spot.at[0] + x, spot.at[1] + y, 0.0];
            spot.amount = spot.amount.map(|amount| amount * (0.03 + 0.02 * random.normal()).exp());
        }
        let now = linker.next(&spots);
        right += now.iter().zip(&before).filter(|(now, before)| now == before).count();
        before = now;
    }
    right as f64 / (10 * count) as f64
}

#[test]
fn walkers_swimmers_and_a_shaken_field_are_followed() {
    let walkers = share_right(300, |_, _, random| [3.0 * random.normal(), 3.0 * random.normal()]);
    let swimmers = share_right(40, |index, _, _| [14.0 * (index as f64).cos(), 14.0 * (index as f64).sin()]);
    let shaken = share_right(300, |_, frame, random| [[25.0, -20.0][frame % 2] + random.normal(), random.normal()]);
    let lone = share_right(1, |_, _, _| [40.0, 0.0]);
    assert!(
        [walkers, swimmers, shaken, lone].iter().all(|&share| share > 0.97),
        "{walkers} {swimmers} {shaken} {lone}"
    );
}

#[test]
fn a_division_a_gap_a_stranger_and_an_empty_frame_are_told_apart() {
    let spot = |x: f64, y: f64, amount: f64| Spot { at: [x, y, 0.0], radius: 5.0, amount: Some(amount) };
    let [mother, shy, host] = [spot(50.0, 50.0, 2.0), spot(200.0, 90.0, 1.0), spot(300.0, 300.0, 1.0)];
    let mut linker = Linker::new(SIDE * SIDE, true);
    linker.next(&[mother, shy, host]);
    assert!(linker.next(&[]).is_empty());
    linker.next(&[mother, host]);
    let found = linker.next(&[spot(45.0, 51.0, 1.05), spot(56.0, 49.0, 0.97), shy, host, spot(311.0, 300.0, 1.0)]);
    let expected = [(4, Some(1)), (5, Some(1)), (2, None), (3, None), (6, None)];
    assert_eq!(found, expected.map(|(track, parent)| Identity { track, parent }));
}
