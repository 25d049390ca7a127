//! Robust summaries of samples.

/// The value that the share `rank` of `values` lies below, or 0 if there are none. Reorders them.
pub fn quantile(values: &mut [f64], rank: f64) -> f64 {
    match values.len() {
        0 => 0.0,
        len => select(values, ((len as f64 * rank) as usize).min(len - 1)),
    }
}

/// The value that would be `at` this place if `values` were sorted. Reorders them.
pub fn select(values: &mut [f64], at: usize) -> f64 {
    // Integers are quicker to select from. This takes floats to them in the same order, and back.
    let flip = |keys: &mut [i64]| {
        keys.iter_mut()
            .for_each(|key| *key ^= (*key >> 63) & i64::MAX)
    };
    let keys: &mut [i64] = bytemuck::cast_slice_mut(values);
    flip(keys);
    keys.select_nth_unstable(at);
    flip(keys);
    values[at]
}

pub fn median(values: &mut [f64]) -> f64 {
    quantile(values, 0.5)
}

/// The median magnitude of a standard normal variable.
pub const NORMAL_QUARTILE: f64 = 0.674_49;

/// The standard deviation of a normal variable whose magnitudes these are.
pub fn deviation_from_magnitudes(magnitudes: &mut [f64]) -> f64 {
    median(magnitudes) / NORMAL_QUARTILE
}

/// In several sums by turns, since each addition would otherwise wait for the one before.
#[inline]
pub fn dot<T: Copy + Into<f64>>(a: &[T], b: &[T]) -> f64 {
    const SUMS: usize = 8;
    let ((runs, rest), (others, other_rest)) = (a.as_chunks::<SUMS>(), b.as_chunks::<SUMS>());
    let mut sums = [0.0; SUMS];
    for (a, b) in runs.iter().zip(others) {
        (0..SUMS).for_each(|k| sums[k] += a[k].into() * b[k].into());
    }
    let rest = rest
        .iter()
        .zip(other_rest)
        .map(|(&a, &b)| a.into() * b.into());
    sums.into_iter().chain(rest).sum()
}

/// Passes white noise and next to no signal.
pub const SIXTH_DIFFERENCE: [f64; 7] = [1.0, -6.0, 15.0, -20.0, 15.0, -6.0, 1.0];

/// The factor by which [`SIXTH_DIFFERENCE`] multiplies the power at frequency `w`.
pub fn sixth_difference_gain(w: f64) -> f64 {
    (2.0 - 2.0 * w.cos()).powi(6)
}

/// `count` places below `len`, which the golden ratio spreads over rows and columns alike.
pub fn probes(len: usize, count: usize) -> impl Iterator<Item = usize> {
    (0..count.min(len)).map(move |k| match len > count {
        true => ((k as f64 * 0.618_033_988_749_895).fract() * len as f64) as usize,
        false => k,
    })
}
