//! Scenes made by direct sums, and results checked against closed forms and optimality conditions.

use num_complex::Complex;

use super::blocks::Blocks;
use super::shapes::gaussian;
use super::*;
use crate::Error;
use crate::numerics::grid::{Frequencies, spectrum_of, values_of};
use crate::numerics::transform::testing::{coordinates, noise};

const WIDTHS: [f64; 2] = [2.0, 4.0];
const PRIORS: [Prior; 4] = [Prior::Smooth, Prior::Edges, Prior::Sparse, Prior::Auto];

fn each<A>(values: &mut [A], work: impl Fn(usize, &mut A)) {
    values
        .iter_mut()
        .enumerate()
        .for_each(|(index, value)| work(index, value));
}

fn filtered(shape: &[usize], values: &[f64], transfer: &[f64]) -> Vec<f64> {
    let mut spectrum = spectrum_of(values, shape).unwrap();
    each(&mut spectrum, |k, value| *value *= transfer[k]);
    values_of(spectrum, shape).unwrap()
}

/// Two Gaussian blurs of a periodic object with uniform noise, and a prior of the object's power.
fn scene(shape: &[usize], object: &[f64], deviation: f64) -> Scene<f64> {
    let grid = Frequencies::of(shape);
    let spectrum = spectrum_of(object, shape).unwrap();
    let unit = gaussian::<f64>(&grid, &vec![1.0; shape.len()]).unwrap();
    let law = |k: usize| (0.01 - unit[k].ln()).recip();
    let level = grid.mean(|k| {
        if k == 0 {
            0.0
        } else {
            spectrum[k].norm_sqr() / law(k)
        }
    });
    let mut object_power = grid
        .tabulate(|k| law(k) * level / object.len() as f64 + 1e-12)
        .unwrap();
    object_power[0] = 1e12;
    let variance = deviation * deviation;
    let mut pull = vec![Complex::ZERO; grid.count()];
    let mut precision = grid.tabulate(|k| object_power[k].recip()).unwrap();
    let record = |width: f64| {
        let transfer = gaussian::<f64>(&grid, &vec![width; shape.len()]).unwrap();
        let mut values = filtered(shape, object, &transfer);
        let noise = noise::<f64>(values.len(), width as u64);
        each(&mut values, |i, value| {
            *value += noise[i] * deviation * 3_f64.sqrt()
        });
        let spectrum = spectrum_of(&values, shape).unwrap();
        each(&mut pull, |k, pull| {
            *pull += spectrum[k] * transfer[k] / variance
        });
        each(&mut precision, |k, sum| {
            *sum += transfer[k].powi(2) / variance
        });
        Recording {
            weight: vec![variance.recip(); values.len()],
            values,
            noise_power: vec![variance; transfer.len()],
            transfer: transfer.into_iter().map(Complex::from).collect(),
            counts: None,
        }
    };
    let recordings = WIDTHS.map(record).to_vec();
    each(&mut pull, |k, pull| *pull /= precision[k]);
    Scene {
        domain: shape.to_vec(),
        frame: shape.to_vec(),
        empty_outside: false,
        zero_level: 0.0,
        recordings,
        object_power,
        smooth: values_of(pull, shape).unwrap(),
        uneven: None,
        polarity: f64::from(object.iter().sum::<f64>() < 0.1 * object.len() as f64),
    }
}

fn options(prior: Prior, nonnegative: bool) -> Options {
    Options {
        prior,
        nonnegative,
        regularization: 1.0,
    }
}

/// The smooth prior's own result, before its flux is mended.
fn likeliest(scene: &Scene<f64>, nonnegative: bool) -> Vec<f64> {
    let model = Model::new(scene, &options(Prior::Smooth, nonnegative)).unwrap();
    let (recipe, monitor) = (Recipe::fixed(Prior::Smooth).unwrap(), Monitor::default());
    let mut values = recipe
        .follow(&model, Progress::new(&monitor, 0.0..1.0))
        .unwrap();
    if let Some(bound) = model.bound {
        (values.iter_mut()).for_each(|value| *value = bound.nearest(*value, true));
    }
    values
}

fn run(scene: &Scene<f64>, prior: Prior, nonnegative: bool) -> Sharpened<f64> {
    sharpen(
        scene.clone(),
        (&options(prior, nonnegative), None),
        &Monitor::default(),
    )
    .unwrap()
}

fn distance(first: &[f64], second: &[f64]) -> f64 {
    first
        .iter()
        .zip(second)
        .map(|(a, b)| (a - b).powi(2))
        .sum::<f64>()
        .sqrt()
}

fn points(shape: &[usize], share: f64) -> Vec<f64> {
    let chances = noise::<f64>(shape.iter().product(), 7);
    chances
        .iter()
        .map(|chance| f64::from(chance.abs() < share))
        .collect()
}

fn boxes(shape: &[usize]) -> Vec<f64> {
    let level = |index| {
        coordinates(index, shape)
            .iter()
            .map(|at| at / 14)
            .sum::<usize>()
            % 2
    };
    (0..shape.iter().product())
        .map(|index| level(index) as f64)
        .collect()
}

/// The gradient of the smooth prior's objective, given that of a sample's negative log-likelihood.
fn gradient(
    scene: &Scene<f64>,
    object: &[f64],
    slope: impl Fn(&Recording<f64>, usize, f64) -> f64,
) -> Vec<f64> {
    let (shape, grid) = (&scene.domain, Frequencies::of(&scene.domain));
    let penalty = grid.tabulate(|k| scene.object_power[k].recip()).unwrap();
    let mut gradient = filtered(shape, object, &penalty);
    for recording in &scene.recordings {
        let transfer = grid.tabulate(|k| recording.transfer[k].re).unwrap();
        let mut slopes = filtered(shape, object, &transfer);
        each(&mut slopes, |i, value| *value = slope(recording, i, *value));
        let part = filtered(shape, &slopes, &transfer);
        each(&mut gradient, |i, sum| *sum += part[i]);
    }
    gradient
}

#[test]
fn blocks_without_thresholds_change_nothing() {
    let shapes: [&[usize]; 7] = [
        &[1],
        &[7],
        &[1100],
        &[101, 53],
        &[3, 20],
        &[19, 2],
        &[18, 5, 21],
    ];
    for shape in shapes {
        let values = noise::<f64>(shape.iter().product(), 1);
        for (turn, (size, stride)) in [(2, 1), (4, 2), (8, 2), (16, 4)].into_iter().enumerate() {
            let mut result = vec![0.0; values.len()];
            let mut sums = vec![[7.0; 2]; values.len()];
            Blocks::new(shape, size, stride, &result)
                .add_filtered(
                    &values,
                    turn,
                    1.0,
                    &mut result,
                    &mut sums,
                    &Monitor::default(),
                )
                .unwrap();
            assert!(distance(&result, &values) < 1e-11, "{shape:?}, size {size}");
        }
    }
}

#[test]
fn blocks_with_huge_thresholds_average_under_a_triangle() {
    let (shape, len) = ([12, 10], 120);
    let mut impulse = vec![0.0; len];
    impulse[0] = 1.0;
    let white: Vec<f64> = impulse.iter().map(|value| 1e20 * value).collect();
    let mut result = vec![0.0; len];
    Blocks::new(&shape, 4, 1, &white)
        .add_filtered(
            &impulse,
            0,
            1.0,
            &mut result,
            &mut vec![[0.0; 2]; len],
            &Monitor::default(),
        )
        .unwrap();
    let triangle = |at: usize, len: usize| 4_usize.saturating_sub(at.min(len - at)) as f64 / 16.0;
    let expected: Vec<f64> = (0..len)
        .map(|i| triangle(i / 10, 12) * triangle(i % 10, 10))
        .collect();
    assert!(distance(&result, &expected) < 1e-12);
}

#[test]
fn each_prior_beats_the_linear_result_on_its_own_objects() {
    let shapes: [(&[usize], f64); 3] = [(&[280], 0.03), (&[56, 56], 0.005), (&[28, 28, 28], 0.001)];
    for (shape, share) in shapes {
        for (prior, name, object) in [
            (Prior::Edges, "edges", boxes(shape)),
            (Prior::Sparse, "sparse", points(shape, share)),
        ] {
            let scene = scene(shape, &object, 3e-4);
            let linear = distance(&scene.smooth, &object);
            for asked in [prior, Prior::Auto] {
                let result = run(&scene, asked, false);
                let ratio = distance(&result.values, &object) / linear;
                assert!(ratio < 0.9, "{asked:?} on {name}, {shape:?}: {ratio}");
                assert!(result.choice.contains(name), "{}", result.choice);
            }
        }
    }
}

#[test]
fn the_nonnegative_result_meets_the_optimality_conditions() {
    let scene = scene(&[200], &points(&[200], 0.04), 0.01);
    let gaussian =
        |one: &Recording<f64>, i: usize, mean: f64| one.weight[i] * (mean - one.values[i]);
    let result = likeliest(&scene, true);
    let slopes = gradient(&scene, &result, gaussian);
    let largest = slopes.iter().copied().fold(0.0, f64::max);
    assert!(result.iter().filter(|&&value| value < 1e-3).count() > 50);
    for (value, slope) in result.into_iter().zip(slopes) {
        assert!(
            value >= 0.0 && slope > -0.05 * largest,
            "{value}, {slope} of {largest}"
        );
        assert!(
            value < 1e-3 || slope < 0.05 * largest,
            "{value}, {slope} of {largest}"
        );
    }
}

#[test]
fn counts_give_the_maximum_of_the_poisson_posterior() {
    let object: Vec<f64> = boxes(&[168]).iter().map(|value| 0.3 + value).collect();
    let mut scene = scene(&[168], &object, 0.3);
    let counts = Counts {
        scale: 8.0,
        offset: 2.0,
    };
    scene
        .recordings
        .iter_mut()
        .for_each(|one| one.counts = Some(counts));
    let emphasis = Model::new(&scene, &options(Prior::Smooth, false))
        .unwrap()
        .emphasis;
    let poisson = |one: &Recording<f64>, i: usize, mean: f64| {
        let photons = |value: f64| counts.scale * value + counts.offset;
        emphasis[i] * counts.scale * (1.0 - photons(one.values[i]) / photons(mean))
    };
    let size = |object: &[f64]| distance(&gradient(&scene, object, poisson), &[0.0; 168]);
    let ratio = size(&likeliest(&scene, false)) / size(&scene.smooth);
    assert!(ratio < 0.02, "{ratio}");
}

#[test]
fn every_prior_keeps_the_bounds() {
    let mut object = points(&[160], 0.05);
    object[120..].fill(0.0);
    let mut scene = scene(&[160], &object, 0.01);
    (scene.frame, scene.empty_outside) = (vec![120], true);
    scene
        .recordings
        .iter_mut()
        .for_each(|one| one.weight[120..].fill(0.0));
    for prior in PRIORS {
        let result = run(&scene, prior, true).values;
        assert!(result.iter().all(|&value| value >= 0.0));
        assert_eq!(result[120..], [0.0; 40]);
        assert!(distance(&result, &object) < distance(&scene.smooth, &object));
    }
}

#[test]
fn a_bound_pays_for_a_ring_from_its_own_source() {
    let ringing = |at: usize| {
        let x = (at as f64 - 60.0) / 1.5;
        (if x == 0.0 { 1.0 } else { x.sin() / x }) * (-x * x / 200.0).exp()
    };
    let mut object: Vec<f64> = (0..240).map(ringing).collect();
    object[180] = 5.0;
    let (scene, flux) = (
        scene(&[240], &object, 1e-3),
        object[..120].iter().sum::<f64>(),
    );
    let model = Model::new(&scene, &options(Prior::Smooth, true)).unwrap();
    flux::confine(model.canvas(), &mut object, 1e-3).unwrap();
    assert!(object.iter().all(|&value| value >= 0.0));
    assert!((object[..120].iter().sum::<f64>() / flux - 1.0).abs() < 0.01);
    assert!((object[180] / 5.0 - 1.0).abs() < 0.01);
}

#[test]
fn tiny_and_constant_scenes_stay_constant() {
    let shapes: [&[usize]; 5] = [&[1], &[2], &[9], &[1, 6], &[3, 2, 5]];
    for shape in shapes {
        let object = vec![0.5; shape.iter().product()];
        for prior in PRIORS {
            let result = run(&scene(shape, &object, 1e-6), prior, true);
            assert!(
                distance(&result.values, &object) < 1e-4,
                "{shape:?}, {prior:?}"
            );
        }
    }
}

#[test]
fn progress_ends_where_it_was_told_to_and_can_be_cancelled() {
    let scene = scene(&[84], &boxes(&[84]), 0.01);
    let (options, monitor) = (options(Prior::Auto, false), Monitor::default());
    sharpen(scene.clone(), (&options, None), &monitor.part(0.25, 0.5)).unwrap();
    assert_eq!(monitor.progress(), 0.5);
    monitor.cancel();
    assert_eq!(
        sharpen(scene, (&options, None), &monitor.part(0.5, 1.0)).err(),
        Some(Error::Cancelled)
    );
}

#[test]
fn a_scene_of_mismatched_sizes_is_refused() {
    let mut scene = scene(&[84], &boxes(&[84]), 0.01);
    scene.recordings[1].weight.pop();
    let result = sharpen(
        scene,
        (&options(Prior::Edges, false), None),
        &Monitor::default(),
    );
    assert!(matches!(result, Err(Error::Invalid(_))));
}

#[test]
fn single_precision_is_used_only_where_noise_hides_it() {
    let (shape, object) = ([256, 256], boxes(&[256, 256]));
    assert!(
        scene(&shape, &object, 1e-6)
            .in_single_precision()
            .unwrap()
            .is_none()
    );
    let scene = scene(&shape, &object, 1e-3);
    assert!(scene.in_single_precision().unwrap().is_some());
    let monitor = Monitor::default();
    let progress = Progress::new(&monitor, 0.0..1.0);
    let (_, double) = solve(&scene, (&options(Prior::Edges, false), None), progress).unwrap();
    let single = run(&scene, Prior::Edges, false).values;
    assert!(distance(&single, &double) < 1e-3 * distance(&double, &object));
}
