//! The solvers, against conditional means from dense covariance matrices.

use faer::linalg::solvers::Solve;
use faer::{Mat, Side};
use num_complex::Complex64;

use super::*;
use crate::Monitor;
use crate::model::{Channel, Kernel, Model, Nodes, Noise, ObjectPower, Response, Rings};
use crate::numerics::grid::{self, Frequencies, Index};
use crate::numerics::random::normals;

/// A rough object, seen through Gaussians of sigma 1 and 2, the second with a gain and a shift.
fn model(axes: usize) -> Model {
    let rings = Rings::for_frame(&vec![64; axes]);
    let channel = |stretch: f64, shift: f64, gain: f64| Channel {
        relation: crate::model::Relation {
            stretch: vec![stretch; axes],
            shift: vec![shift; axes],
            level: 0.0,
            scale: 1.0,
            distortion: Default::default(),
            gain,
        },
        noise: Noise::white(1e-3 * stretch),
        mismatch: vec![0.0; rings.count],
        uncertainty: vec![0.0; rings.count],
    };
    let nodes = (0..axes).map(|_| Nodes::covering(-5.0, 5.0, 0.8, 0.0));
    Model {
        kernel: Kernel::gaussian(nodes.collect(), &vec![1.0; axes]),
        rings,
        power: ObjectPower {
            radial: (0..rings.count)
                .map(|ring| -2.0 * (rings.radius(ring) + 0.3).ln())
                .collect(),
            angular: vec![0.0; ObjectPower::angular_terms(axes)],
        },
        channels: vec![channel(1.0, 0.0, 1.0), channel(2.0, 0.4, 0.8)],
        trust: 1.0,
        quirks: Default::default(),
        variation: Default::default(),
        shared: None,
        softening: Vec::new(),
        unevenness: None,
        spread: None,
        beam: None,
    }
}

/// A recording, and a position in it.
type Point = (usize, Index);

struct Process {
    domain: Vec<usize>,
    /// The covariance of recordings `j` and `k` at each lag, at `2 j + k`.
    lags: Vec<Vec<f64>>,
}

impl Process {
    fn new(model: &Model, domain: &[usize]) -> Self {
        let response = Response::new(model, &Frequencies::of(domain)).unwrap();
        let lags = [(0, 0), (0, 1), (1, 0), (1, 1)].map(|(j, k)| {
            let cross = response.bins().map(|bin| {
                bin.transfer[j] * bin.transfer[k].conj() * bin.power
                    + f64::from(j == k) / bin.precision[j]
            });
            grid::values_of(cross.collect(), domain).unwrap()
        });
        Self {
            domain: domain.to_vec(),
            lags: lags.to_vec(),
        }
    }

    /// With `level` as the variance of each recording's own level.
    fn covariance(&self, rows: &[Point], columns: &[Point], level: f64) -> Mat<f64> {
        Mat::from_fn(rows.len(), columns.len(), |row, column| {
            let ((j, to), (k, from)) = (rows[row], columns[column]);
            let lag = (self.domain.iter().enumerate()).fold(0, |flat, (a, len)| {
                flat * len + (to[a] + len - from[a]) % len
            });
            self.lags[2 * j + k][lag] + level * f64::from(j == k)
        })
    }

    fn draw(&self, points: &[Point]) -> Vec<f64> {
        let root = self.covariance(points, points, 0.0).llt(Side::Lower);
        let white: Vec<f64> = normals(3).take(points.len()).collect();
        let drawn = root.unwrap().L() * faer::ColRef::from_slice(&white);
        drawn.iter().copied().collect()
    }

    fn expected(&self, wanted: &[Point], known: &[Point], values: &[f64]) -> Vec<f64> {
        let factor = self.covariance(known, known, 1e4).llt(Side::Lower).unwrap();
        let weights = factor.solve(faer::ColRef::from_slice(values));
        let means = self.covariance(wanted, known, 1e4) * weights;
        means.iter().copied().collect()
    }
}

fn points(shape: &[usize]) -> Vec<Point> {
    let of_recording = |j: usize| grid::indices(shape).map(move |at| (j, at));
    (0..2).flat_map(of_recording).collect()
}

/// The largest error that the solved gap leaves in the restored frame, over that of its first guess.
fn border_error(frame: &[usize], domain: &[usize], depth: &[usize], sweeps: usize) -> f64 {
    let model = model(frame.len());
    let process = Process::new(&model, domain);
    let samples = process.draw(&points(frame));
    let expected = process.expected(&points(domain), &points(frame), &samples);
    let response = Response::new(&model, &Frequencies::of(domain)).unwrap();
    let error = |recordings: &[Extended<'_, f64>]| {
        let mut object = vec![Complex64::ZERO; response.power.len()];
        for (j, expected) in expected.chunks(grid::size(domain)).enumerate() {
            let found = recordings[j].to_vec::<f64>().unwrap();
            let errors: Vec<f64> = found.iter().zip(expected).map(|(a, b)| a - b).collect();
            let spectrum = grid::spectrum_of(&errors, domain).unwrap();
            for ((sum, error), bin) in object.iter_mut().zip(spectrum).zip(response.bins()) {
                *sum += bin.filter(j) * error;
            }
        }
        let object = grid::values_of(object, domain).unwrap();
        let inside = grid::crop(&object, domain, [0; 3], frame, f64::abs).unwrap();
        inside.into_iter().fold(0.0, f64::max)
    };

    let mut recordings: Vec<_> = (samples.chunks(grid::size(frame)))
        .map(|samples| Extended::of(samples, frame, domain).unwrap())
        .collect();
    let before = error(&recordings);
    let border = Border::new(&model, frame, domain, depth).unwrap();
    (border.settle(
        &mut recordings,
        (sweeps, Precision::Picture),
        &Monitor::default(),
    ))
    .unwrap();
    error(&recordings) / before
}

#[test]
fn the_gap_of_a_short_spectrum_is_exact() {
    for (frame, domain) in [(61, 90), (64, 75)] {
        let error = border_error(&[frame], &[domain], &[frame], 1);
        assert!(error < 1e-4, "{error}");
    }
}

#[test]
fn the_gap_of_a_long_spectrum_needs_only_its_ends() {
    let error = border_error(&[400], &[432], &[120], 1);
    // What is left comes from the object's level, of which the ends give a rougher estimate.
    assert!(error < 0.1, "{error}");
}

#[test]
fn the_gap_of_an_image_settles() {
    let [once, often] = [1, 25].map(|sweeps| border_error(&[19, 22], &[27, 32], &[40; 2], sweeps));
    assert!(often < 0.02 && often < once, "{once}, {often}");
}

#[test]
fn a_missing_sample_gets_its_expected_value() {
    // Each frame is one window, so the fill can use all that is known.
    for (frame, domain) in [(&[65][..], &[1024][..]), (&[9, 9], &[64, 64])] {
        let (model, len) = (model(frame.len()), grid::size(frame));
        let process = Process::new(&model, domain);
        let mut known = points(frame);
        let mut samples = process.draw(&known);
        let (wanted, mut values) = (known.remove(len / 2), samples.clone());
        values.remove(len / 2);
        samples[len / 2] = f64::NAN;

        let recordings: Vec<_> = samples.chunks(len).map(|one| (one, (0.0, 1.0))).collect();
        let kriging = Kriging::new(&model).unwrap().unwrap();
        let patches = kriging.fill(&recordings, frame, &Monitor::default());
        let patches = patches.unwrap().unwrap();
        let [(flat, found)] = patches[0][..] else {
            panic!("{patches:?}");
        };
        let expected = process.expected(&[wanted], &known, &values)[0];
        assert!(flat == len / 2 && patches[1].is_empty());
        assert!((found - expected).abs() < 1e-4, "{found}, {expected}");
    }
}
