//! The parts of the recordings on which departures are measured.

use crate::model::Position;
use crate::numerics::grid::{self, Index, MAX_AXES};
use crate::recordings::stack::Stack;
use crate::survey::Region;
use crate::{Real, Result, require};

/// Where the items of a stack lie, if they are parts of a larger frame.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Window {
    /// The shape of the whole frame.
    pub frame: Vec<usize>,
    /// The corner of each of some equal runs of items.
    pub origins: Vec<Vec<usize>>,
}

impl Window {
    pub fn whole(frame: &[usize]) -> Self {
        Self {
            frame: frame.to_vec(),
            origins: vec![vec![0; frame.len()]],
        }
    }

    pub(crate) fn check(&self, part: &[usize], items: usize) -> Result<()> {
        let fits = |origin: &Vec<usize>| {
            origin.len() == part.len()
                && (0..part.len()).all(|a| origin[a].saturating_add(part[a]) <= self.frame[a])
        };
        require!(
            self.frame.len() == part.len()
                && items.is_multiple_of(self.origins.len())
                && self.origins.iter().all(fits),
            "frames of shape {part:?} at {:?} do not lie in one of shape {:?}",
            self.origins,
            self.frame
        );
        Ok(())
    }

    /// That of the `chosen` ones of `items` items.
    pub(crate) fn of_items(&self, chosen: &[usize], items: usize) -> Self {
        let origin = |&item: &usize| self.origin(item, items)[..self.frame.len()].to_vec();
        match self.origins.len() {
            1 => self.clone(),
            _ => Self {
                frame: self.frame.clone(),
                origins: chosen.iter().map(origin).collect(),
            },
        }
    }

    pub(crate) fn origin(&self, item: usize, items: usize) -> Index {
        let origin = &self.origins[item * self.origins.len() / items];
        std::array::from_fn(|a| origin.get(a).copied().unwrap_or(0))
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Corner {
    pub item: usize,
    pub in_item: Index,
    pub in_frame: Index,
}

impl Corner {
    pub fn position(&self, offset: Position) -> Position {
        std::array::from_fn(|a| self.in_frame[a] as f64 + offset[a])
    }
}

/// Boxes of one shape.
#[derive(Debug, Clone)]
pub struct Boxes {
    pub shape: Vec<usize>,
    pub corners: Vec<Corner>,
    /// The shape of the whole frame.
    pub frame: Vec<usize>,
}

impl Boxes {
    /// Every item, whole.
    pub fn all<T: Real>(stack: &Stack<'_, T>, window: &Window) -> Self {
        let corner = |item| Corner {
            item,
            in_item: [0; MAX_AXES],
            in_frame: window.origin(item, stack.items()),
        };
        Self {
            shape: stack.frame.to_vec(),
            corners: (0..stack.items()).map(corner).collect(),
            frame: window.frame.clone(),
        }
    }

    /// Boxes of up to `sides`, with those of `region` in their middles as far as the frame allows.
    pub fn around<T: Real>(
        region: &Region,
        sides: &[usize],
        stack: &Stack<'_, T>,
        window: &Window,
    ) -> Self {
        let side = |a: usize| sides[a].clamp(region.shape[a], stack.frame[a]);
        let shape: Vec<usize> = (0..sides.len()).map(side).collect();
        let corner = |&(item, inner): &(usize, Index)| {
            let start = |a: usize| match shape.get(a) {
                Some(side) => (inner[a].saturating_sub((side - region.shape[a]) / 2))
                    .min(stack.frame[a] - side),
                None => 0,
            };
            let origin = window.origin(item, stack.items());
            Corner {
                item,
                in_item: std::array::from_fn(start),
                in_frame: std::array::from_fn(|a| origin[a] + start(a)),
            }
        };
        Self {
            corners: region.places.iter().map(corner).collect(),
            shape,
            frame: window.frame.clone(),
        }
    }

    /// About `samples` from all over the frame and the batch: whole items, or else boxes of `sides`.
    pub fn spread<T: Real>(
        stack: &Stack<'_, T>,
        window: &Window,
        sides: &[usize],
        samples: usize,
    ) -> Self {
        let (frame, parts) = (stack.frame, window.origins.len());
        let is_whole = parts * grid::size(frame) <= samples;
        let side = |(&len, &side): (&usize, &usize)| {
            if is_whole || len < 2 * side {
                len
            } else {
                side
            }
        };
        let shape: Vec<usize> = frame.iter().zip(sides).map(side).collect();
        let count = (samples / grid::size(&shape)).max(parts);
        let cut_axes = (0..frame.len())
            .filter(|&a| shape[a] < frame[a])
            .count()
            .max(1);
        let each = ((count / parts) as f64).powf(1.0 / cut_axes as f64).round() as usize;
        let each = each.max(if parts == 1 { 2 } else { 1 });
        let counts: Vec<usize> = (0..frame.len())
            .map(|a| each.min(frame[a] / shape[a]))
            .collect();
        let items = (count / grid::size(&counts)).clamp(parts, stack.items());
        let mut corners = Vec::new();
        for item in (0..items).map(|k| (2 * k + 1) * stack.items() / (2 * items)) {
            let origin = window.origin(item, stack.items());
            for at in grid::indices(&counts) {
                let start = |a: usize| match counts.get(a) {
                    None => 0,
                    Some(1) => (frame[a] - shape[a]) / 2,
                    Some(count) => at[a] * (frame[a] - shape[a]) / (count - 1),
                };
                corners.push(Corner {
                    item,
                    in_item: std::array::from_fn(start),
                    in_frame: std::array::from_fn(|a| origin[a] + start(a)),
                });
            }
        }
        Self {
            shape,
            corners,
            frame: window.frame.clone(),
        }
    }

    pub fn are_all_of<T: Real>(&self, stack: &Stack<'_, T>) -> bool {
        self.shape == stack.frame && self.corners.len() == stack.items()
    }

    /// Moves the two faces of every box along `axis` inwards.
    pub(super) fn shrink(&mut self, axis: usize, [low, high]: [usize; 2]) {
        self.shape[axis] -= low + high;
        for corner in &mut self.corners {
            corner.in_item[axis] += low;
            corner.in_frame[axis] += low;
        }
    }

    /// The highest degree of a field that cannot hide between the boxes.
    pub fn finest_degree(&self) -> usize {
        let along = |a: usize| {
            let mut starts: Vec<usize> = self
                .corners
                .iter()
                .map(|corner| corner.in_frame[a])
                .collect();
            starts.sort_unstable();
            starts.dedup();
            match 2 * starts.len() * self.shape[a] > self.frame[a] {
                true => usize::MAX,
                // Polynomials swing between evenly spaced points, unless their degree is about the root of that number.
                false => (2 * starts.len().isqrt()).min(starts.len() - 1),
            }
        };
        (0..self.shape.len()).map(along).min().unwrap_or(0)
    }
}
