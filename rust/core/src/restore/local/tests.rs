use super::cells::Cells;
use super::ground::{allow_troughs, floor, peaks};
use crate::numerics::grid;
use crate::numerics::random::normals;

#[test]
fn cells_interpolate_a_plane_exactly_away_from_the_edges() {
    let frame = [45, 63];
    let plane = |at: grid::Index| 2.0 * at[0] as f64 - 0.5 * at[1] as f64;
    let values: Vec<f64> = grid::indices(&frame).map(plane).collect();
    let cells = Cells::new(&frame, &[9.0, 9.0]);
    let [sums, counts] = cells.sums(|at, out| out.copy_from_slice(&values[63 * at[0]..][..63]));
    let means: Vec<f64> = sums.iter().zip(counts).map(|(sum, n)| sum / n).collect();
    let spread: Vec<f64> = cells.samples(&means).unwrap();
    for (at, value) in grid::indices(&frame).zip(spread) {
        if (4..41).contains(&at[0]) && (4..59).contains(&at[1]) {
            assert!((value - plane(at)).abs() < 1e-9, "{at:?}");
        }
    }
}

#[test]
fn cells_are_their_own_mirror_image() {
    for len in [50, 64, 97] {
        let cells = Cells::new(&[len], &[7.3]);
        let mut values: Vec<f64> = normals(1).take(len).collect();
        let [forwards] = cells.quantiles(&values, [1.0]);
        values.reverse();
        let [backwards] = cells.quantiles(&values, [1.0]);
        assert!(forwards.iter().eq(backwards.iter().rev()), "{len}");
    }
}

#[test]
fn the_floor_follows_a_sloping_ground() {
    let ground = |at: usize| 0.01 * at as f64;
    let line = |at: usize| 20.0 * (-(at as f64 - 300.0).powi(2) / 18.0).exp();
    let recording: Vec<f64> = (0..600).map(|at| ground(at) + line(at)).collect();
    let found = floor(&Cells::new(&[600], &[24.0]), &recording).unwrap();
    for (at, value) in found.iter().enumerate().take(500).skip(100) {
        // A line can raise the trend by the slope of one cell, which is 1% of this one.
        let highest = if at.abs_diff(300) < 48 { 0.24 } else { 1e-9 };
        assert!(
            (-0.5..highest).contains(&(value - ground(at))),
            "{at}: {value}"
        );
    }
}

#[test]
fn the_floor_lies_under_a_trough_that_fills_its_cell() {
    let trough =
        |at: usize, sigma: f64| -3.0 / sigma * (-((at as f64 - 200.0) / sigma).powi(2) / 2.0).exp();
    let recording: Vec<f64> = (0..400).map(|at| trough(at, 4.0)).collect();
    let cells = Cells::new(&[400], &[16.0]);
    let mut found = floor(&cells, &recording).unwrap();
    allow_troughs(&mut found, &recording, &peaks(&cells, &recording).unwrap());
    assert!((0..400).all(|at| found[at] <= trough(at, 2.5) + 1e-3));
    assert!(found[..100].iter().all(|value| value.abs() < 1e-9));
}
