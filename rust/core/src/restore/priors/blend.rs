//! Shares of the priors' results.

use std::fmt;

/// The places of the priors in a [`Blend`].
pub const SMOOTH: usize = 0;
pub const EDGES: usize = 1;
pub const SPARSE: usize = 2;
pub const ONE_SIDED: usize = 3;
pub const PRIORS: usize = 4;

/// The shares of the priors, in tenths.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Blend(pub [u8; PRIORS]);

impl Blend {
    pub fn only(prior: usize) -> Self {
        Self(std::array::from_fn(|at| if at == prior { 10 } else { 0 }))
    }

    pub fn halves(first: usize, second: usize) -> Self {
        Self(std::array::from_fn(|at| {
            5 * (u8::from(at == first) + u8::from(at == second))
        }))
    }

    pub fn share(self, prior: usize) -> f64 {
        f64::from(self.0[prior]) / 10.0
    }

    /// The prior with the largest share, and of several the last.
    pub fn largest(self) -> usize {
        (0..PRIORS)
            .max_by_key(|&prior| self.0[prior])
            .unwrap_or(SMOOTH)
    }

    /// The share that goes to other priors on the way to `other`.
    fn left_for(self, other: Self) -> f64 {
        (0..PRIORS)
            .map(|at| (self.share(at) - other.share(at)).max(0.0))
            .sum()
    }

    /// The blend whose errors, which blend in the same way, have the least chi-square. Priors without
    /// errors get no share, and leaving the `usual` blend wholly must gain `handicap`. Each prior pays its share of
    /// its price, and each past the first that needs solving pays the share `toll` of the gain over the smooth one.
    pub fn best(
        errors: [&[f32]; PRIORS],
        (usual, handicap): (Self, f64),
        (prices, toll): ([f64; PRIORS], f64),
    ) -> Self {
        let products = errors.map(|first| {
            errors.map(|second| {
                let pairs = first.iter().zip(second);
                pairs
                    .map(|(&a, &b)| f64::from(a) * f64::from(b))
                    .sum::<f64>()
            })
        });
        let cost = |blend: &Self| {
            let pairs = (0..PRIORS).flat_map(|a| (0..PRIORS).map(move |b| (a, b)));
            let terms = pairs.map(|(a, b)| blend.share(a) * products[a][b] * blend.share(b));
            let price: f64 = (0..PRIORS).map(|at| prices[at] * blend.share(at)).sum();
            terms.sum::<f64>() + price + handicap * usual.left_for(*blend)
        };
        let is_tried =
            |blend: &Self| (0..PRIORS).all(|at| blend.0[at] == 0 || !errors[at].is_empty());
        let blends = (0..=10).flat_map(|a| {
            (0..=10 - a)
                .flat_map(move |b| (0..=10 - a - b).map(move |c| Self([10 - a - b - c, a, b, c])))
        });
        let blends = blends.filter(is_tried);
        let least = (blends.clone().map(|blend| cost(&blend))).fold(f64::INFINITY, f64::min);
        let toll = toll * (products[SMOOTH][SMOOTH] - least).max(0.0);
        let with_toll = |blend: &Self| {
            let solved = (0..PRIORS).filter(|&at| at != SMOOTH && blend.0[at] > 0);
            cost(blend) + toll * solved.count().saturating_sub(1) as f64
        };
        let best = blends.min_by(|a, b| with_toll(a).total_cmp(&with_toll(b)));
        best.unwrap_or(usual)
    }
}

impl fmt::Display for Blend {
    /// To a user, peaks of one sign and of both are the same prior.
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut parts = [
            (self.0[SMOOTH], "smooth"),
            (self.0[EDGES], "edges"),
            (self.0[SPARSE] + self.0[ONE_SIDED], "sparse"),
        ];
        parts.sort_by_key(|&(tenths, _)| std::cmp::Reverse(tenths));
        let terms = parts.iter().filter_map(|&(tenths, name)| match tenths {
            0 => None,
            10 => Some(name.to_string()),
            _ => Some(format!("0.{tenths} {name}")),
        });
        formatter.write_str(&terms.collect::<Vec<_>>().join(" + "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_blend_names_its_largest_share_first() {
        assert_eq!(Blend::only(SMOOTH).to_string(), "smooth");
        assert_eq!(Blend([3, 7, 0, 0]).to_string(), "0.7 edges + 0.3 smooth");
        assert_eq!(Blend([0, 0, 4, 6]).to_string(), "sparse");
    }

    #[test]
    fn opposite_errors_are_blended_away() {
        let blend = Blend::best(
            [&[7.0; 50], &[-3.0; 50], &[20.0; 50], &[]],
            (Blend::only(SMOOTH), 3.0),
            ([0.0; PRIORS], 0.0),
        );
        assert_eq!(blend, Blend([3, 7, 0, 0]));
    }

    #[test]
    fn a_toll_drops_a_prior_that_adds_little() {
        let errors: [&[f32]; PRIORS] = [&[3.0, 3.0, 3.0], &[1.0, 1.0, 0.0], &[1.0, 0.0, 1.5], &[]];
        let best = |toll| Blend::best(errors, (Blend::only(SMOOTH), 0.0), ([0.0; PRIORS], toll));
        assert_eq!(best(0.0), Blend([0, 7, 3, 0]));
        assert_eq!(best(0.3), Blend::only(EDGES));
    }

    #[test]
    fn a_mixed_blend_stays_unless_leaving_it_gains_the_handicap() {
        let usual = Blend::halves(SMOOTH, ONE_SIDED);
        let best = |handicap| {
            Blend::best(
                [&[2.0], &[], &[1.0], &[2.0]],
                (usual, handicap),
                ([0.0; PRIORS], 0.0),
            )
        };
        assert_eq!(best(1.0), Blend::only(SPARSE));
        assert_eq!(best(4.0), usual);
    }

    #[test]
    fn a_tie_goes_to_the_favourite() {
        let blend = Blend::best(
            [&[1.0; 50], &[0.99; 50], &[0.99; 50], &[]],
            (Blend::only(SMOOTH), 3.0),
            ([0.0; PRIORS], 0.0),
        );
        assert_eq!(blend, Blend::only(SMOOTH));
    }
}
