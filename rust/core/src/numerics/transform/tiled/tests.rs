use super::*;
use crate::Error;
use crate::numerics::simd::FORCE_PORTABLE;
use crate::numerics::transform::testing::{coordinates, noise};

/// Irregular values everywhere within reach of the frame.
struct Endless<'a> {
    shape: &'a [usize],
    reach: &'a [usize],
}

impl Endless<'_> {
    fn at(&self, input: usize, position: impl Iterator<Item = isize>) -> f64 {
        let mut hash = input as isize + 1;
        for (axis, at) in position.enumerate() {
            let (len, reach) = (self.shape[axis] as isize, self.reach[axis] as isize);
            assert!((-reach..len + reach).contains(&at));
            hash = (hash * 7919 + at * at * 31 + at * 17).rem_euclid(8191);
        }
        hash as f64 / 4096.0 - 1.0
    }
}

impl<T: Real> Source<T> for Endless<'_> {
    fn read_row(&self, input: usize, leading: &[isize], start: isize, row: &mut [T]) {
        for (at, value) in (start..).zip(row) {
            *value = T::of(self.at(input, leading.iter().copied().chain([at])));
        }
    }

    fn write_row(&self, _offset: usize, filtered: &[T], out: &mut [T]) {
        (out.iter_mut().zip(filtered)).for_each(|(out, &value)| *out = value + T::of(0.5));
    }
}

fn check<T: Real>(shape: &[usize], reach: &[usize], inputs: u64) {
    let sides: Vec<_> = reach.iter().map(|reach| 2 * reach + 1).collect();
    let tap_count = sides.iter().product();
    let taps: Vec<_> = (0..inputs).map(|seed| noise(tap_count, seed + 1)).collect();
    let source = Endless { shape, reach };
    let filter = TiledFilter::<T>::new(&taps, reach, shape).unwrap();
    let mut out = vec![T::nan(); shape.iter().product()];
    filter
        .apply(&source, &mut out, &Monitor::default())
        .unwrap();
    assert!(out.iter().all(|value| value.is_finite()), "{shape:?}");

    let offsets: Vec<_> = (0..tap_count).map(|tap| coordinates(tap, &sides)).collect();
    let tolerance = 40.0 * T::epsilon().as_f64() * (tap_count as f64).powf(0.7);
    for index in (0..out.len())
        .rev()
        .step_by((out.len() * tap_count / 300_000) | 1)
    {
        let position = coordinates(index, shape);
        let mut expected = 0.5;
        for (input, taps) in taps.iter().enumerate() {
            for (tap, offset) in taps.iter().zip(&offsets) {
                let from = (0..shape.len())
                    .map(|axis| (position[axis] + reach[axis]) as isize - offset[axis] as isize);
                expected += tap * source.at(input, from);
            }
        }
        let error = (out[index].as_f64() - expected).abs();
        assert!(
            error < tolerance,
            "{shape:?} {reach:?} at {position:?}: {error}"
        );
    }
}

#[test]
fn agrees_with_direct_sums() {
    let cases: [(&[usize], &[usize]); 16] = [
        (&[1], &[0]),
        (&[5], &[40]),
        (&[1000], &[32]),
        (&[100_003], &[7]),
        (&[1, 1], &[0, 0]),
        (&[3, 4], &[9, 20]),
        (&[97, 61], &[0, 5]),
        (&[97, 61], &[5, 0]),
        (&[1, 5000], &[2, 3]),
        (&[5000, 1], &[3, 2]),
        (&[700, 901], &[16, 11]),
        (&[1, 1, 1], &[1, 0, 2]),
        (&[9, 10, 11], &[0, 0, 0]),
        (&[7, 50, 33], &[9, 0, 3]),
        (&[70, 81, 90], &[2, 3, 4]),
        (&[60, 50, 70], &[24, 22, 20]),
    ];
    for (shape, reach) in cases {
        check::<f32>(shape, reach, 2);
        check::<f64>(shape, reach, 2);
    }
}

#[test]
fn every_radix_works_with_either_vector_and_any_number_of_inputs() {
    // Pools of one thread, so that the choice of vector reaches every task.
    for portable in [false, true] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build();
        pool.unwrap().install(|| {
            FORCE_PORTABLE.set(portable);
            for len in 1..60 {
                check::<f32>(&[len, 61 - len], &[len % 7, 2], 1 + len as u64 % 3);
                check::<f64>(&[2, len, 9], &[1, len % 5, 1], 1);
            }
        });
    }
}

#[test]
fn bad_arguments_and_cancellation_are_errors() {
    let new = TiledFilter::<f32>::new;
    assert!(new(&[], &[0], &[4]).is_err());
    assert!(new(&[vec![1.0; 2]], &[1], &[4]).is_err());
    assert!(new(&[vec![1.0]], &[0], &[0]).is_err());
    assert!(new(&[vec![1.0]], &[0; 4], &[2; 4]).is_err());

    let (shape, reach) = (&[4, 4][..], &[0, 0][..]);
    let filter = new(&[vec![1.0]], reach, shape).unwrap();
    let (source, monitor) = (Endless { shape, reach }, Monitor::default());
    assert!(filter.apply(&source, &mut [0.0; 15], &monitor).is_err());
    monitor.cancel();
    let outcome = filter.apply(&source, &mut [0.0; 16], &monitor);
    assert_eq!(outcome, Err(Error::Cancelled));
}
