//! Transforms of short real rows of even length, with a row in each lane.
//!
//! Transposed, the samples of some rows are a strip of half as many packs, and so are their spectra.

use bytemuck::{bytes_of, cast_slice, cast_slice_mut, pod_read_unaligned};
use num_complex::Complex;

use super::{LaneFft, Pack, plus, root, times};
use crate::numerics::simd::{Kernel, MAX_LANES, Vector, dispatch, lane_count};
use crate::runtime::scratch::Scratch;
use crate::{Real, Result};

pub struct LaneRows<T> {
    /// Of half the length.
    fft: LaneFft<T>,
    /// Where it leaves each harmonic, and the first once more.
    places: Vec<usize>,
    twiddles: Vec<Complex<T>>,
    scale: T,
}

impl<T: Real> LaneRows<T> {
    /// The inverse is multiplied by `scale`. `None` if `len` does not suit.
    pub fn new(len: usize, scale: f64) -> Option<Self> {
        if len < MAX_LANES || !len.is_multiple_of(2) {
            return None;
        }
        let fft = LaneFft::new(len / 2)?;
        let mut places = vec![0; len / 2 + 1];
        for (place, harmonic) in fft.harmonics().into_iter().enumerate() {
            places[harmonic] = place;
        }
        let twiddle = |k: usize| root::<T>(k, len) * Complex::new(T::zero(), -T::one());
        Some(Self {
            fft,
            places,
            twiddles: (0..=len / 4).map(twiddle).collect(),
            scale: T::of(scale),
        })
    }

    pub fn forward(&self, rows: &[T], spectra: &mut [Complex<T>]) -> Result<()> {
        let (lanes, len) = (lane_count::<T>(), 2 * self.fft.len());
        let mut strips = Scratch::new((2 * len + 2) * lanes)?;
        let (tangled, sorted) = strips.split_at_mut(len * lanes);
        let spectra = cast_slice_mut::<_, T>(spectra).chunks_mut((len + 2) * lanes);
        for (rows, spectra) in rows.chunks(len * lanes).zip(spectra) {
            // Most rows of a padded kernel are empty.
            if rows.iter().all(|value| value.is_zero()) {
                spectra.fill(T::zero());
                continue;
            }
            dispatch(Gather(rows, tangled));
            self.fft.forward(tangled);
            dispatch(Untangle::<T, true>(self, tangled, sorted));
            dispatch(Scatter(sorted, spectra));
        }
        Ok(())
    }

    pub fn inverse(&self, spectra: &[Complex<T>], rows: &mut [T]) -> Result<()> {
        let (lanes, len) = (lane_count::<T>(), 2 * self.fft.len());
        let mut strips = Scratch::new((2 * len + 2) * lanes)?;
        let (tangled, sorted) = strips.split_at_mut(len * lanes);
        let spectra = cast_slice::<_, T>(spectra).chunks((len + 2) * lanes);
        for (rows, spectra) in rows.chunks_mut(len * lanes).zip(spectra) {
            dispatch(Gather(spectra, sorted));
            // The first and the last harmonic of a real row are real.
            for imaginary in [1, len + 1] {
                sorted[imaginary * lanes..][..lanes].fill(T::zero());
            }
            dispatch(Untangle::<T, false>(self, tangled, sorted));
            self.fft.inverse(tangled);
            dispatch(Scatter(tangled, rows));
        }
        Ok(())
    }
}

/// Transposes rows into a strip. Lanes that are left over repeat the last row.
struct Gather<'a, T>(&'a [T], &'a mut [T]);

// Iterator adapters would be compiled apart from the kernel, and so without its vector features.
#[allow(clippy::needless_range_loop)]
impl<T: Real> Kernel<T> for Gather<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let strip: &mut [V] = cast_slice_mut(self.1);
        let (len, mut rows) = (strip.len(), [self.0; MAX_LANES]);
        for lane in 0..V::LANES {
            rows[lane] = &self.0[(lane * len).min(self.0.len() - len)..][..len];
        }
        for block in 0..len.div_ceil(V::LANES) {
            // The last block overlaps the one before.
            let first = (block * V::LANES).min(len - V::LANES);
            let mut square = [V::zeroed(); MAX_LANES];
            for lane in 0..V::LANES {
                square[lane] = pod_read_unaligned(cast_slice(&rows[lane][first..][..V::LANES]));
            }
            V::transpose(&mut square);
            strip[first..][..V::LANES].copy_from_slice(&square[..V::LANES]);
        }
    }
}

/// Undoes [`Gather`].
struct Scatter<'a, T>(&'a [T], &'a mut [T]);

#[allow(clippy::needless_range_loop)]
impl<T: Real> Kernel<T> for Scatter<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let (strip, rows): (&[V], _) = (cast_slice(self.0), self.1);
        let (len, last) = (strip.len(), rows.len() - strip.len());
        for block in 0..len.div_ceil(V::LANES) {
            let first = (block * V::LANES).min(len - V::LANES);
            let mut square = [V::zeroed(); MAX_LANES];
            square[..V::LANES].copy_from_slice(&strip[first..][..V::LANES]);
            V::transpose(&mut square);
            for lane in 0..V::LANES {
                let run = &mut rows[(lane * len).min(last) + first..][..V::LANES];
                cast_slice_mut(run).copy_from_slice(bytes_of(&square[lane]));
            }
        }
    }
}

/// As [`super::mix_mirrored`], between the scrambled transform of half the length and the sorted spectrum.
struct Untangle<'a, T, const FORWARD: bool>(&'a LaneRows<T>, &'a mut [T], &'a mut [T]);

impl<T: Real, const FORWARD: bool> Kernel<T> for Untangle<'_, T, FORWARD> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let Self(plan, tangled, sorted) = self;
        let tangled: &mut [Pack<V>] = cast_slice_mut(tangled);
        let sorted: &mut [Pack<V>] = cast_slice_mut(sorted);
        let weight = if FORWARD { T::of(0.5) } else { plan.scale };
        let [weight, signed] = [
            V::splat(weight),
            V::splat(if FORWARD { weight } else { -weight }),
        ];
        for k in 0..plan.twiddles.len() {
            let (mirror, twiddle) = (tangled.len() - k, plan.twiddles[k]);
            let places = [plan.places[k], plan.places[mirror]];
            let ([a, b], [c, d]) = match FORWARD {
                true => (tangled[places[0]], tangled[places[1]]),
                false => (sorted[k], sorted[mirror]),
            };
            let twiddle = [V::splat(twiddle.re) * weight, V::splat(twiddle.im) * signed];
            let sum = [(a + c) * weight, (b - d) * weight];
            let turned = times([a - c, b + d], twiddle);
            let mixed = ([sum[0] - turned[0], turned[1] - sum[1]], plus(sum, turned));
            match FORWARD {
                true => (sorted[mirror], sorted[k]) = mixed,
                false => (tangled[places[1]], tangled[places[0]]) = mixed,
            }
        }
    }
}
