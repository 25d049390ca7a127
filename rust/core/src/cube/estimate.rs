//! What is kept of a cube's fit: the kernel at any stretch.

use serde::{Deserialize, Serialize};

use crate::model::{Kernel, Nodes, PixelKernel, WIDTH_IN_SIGMAS};
use crate::numerics::width::half_maximum_widths;
use crate::runtime::limits::MAX_KERNEL_SIZE;
use crate::{Error, Result, require};

/// The share of the kernel that may lie outside its array, along each axis.
const OUTSIDE: f64 = 2e-3;
/// The width is measured on samples this many times as close as the nodes.
const FINER: f64 = 2.0;

#[derive(Debug, Clone)]
pub struct Estimate {
    /// At the stretch `reference`. Absent if the cube did not tell it.
    pub(super) kernel: Option<Kernel>,
    pub(super) reference: f64,
    pub exponent: f64,
    /// How far the image moves for a unit of the stretch's logarithm.
    pub(super) drift: [f64; 2],
    /// The share of the blur that is undone.
    pub(super) trust: f64,
    /// The full widths at half maximum at that stretch.
    widths: [f64; 2],
}

/// The text of format version 1.
#[derive(Serialize, Deserialize)]
struct Stored {
    reference: f64,
    exponent: f64,
    drift: [f64; 2],
    trust: f64,
    kernel: Option<StoredKernel>,
}

#[derive(Serialize, Deserialize)]
struct StoredKernel {
    spacing: [f64; 2],
    first: [f64; 2],
    count: [usize; 2],
    weights: Vec<f64>,
}

impl Estimate {
    pub(super) fn new(
        kernel: Option<Kernel>,
        reference: f64,
        exponent: f64,
        drift: [f64; 2],
    ) -> Result<Self> {
        let mut widths = [f64::NAN; 2];
        if let Some(kernel) = &kernel {
            let zoom = [0, 1].map(|a| FINER / kernel.nodes[a].spacing);
            let fine = kernel.sample(&zoom, &kernel.pixel_shape(&zoom))?;
            let found = half_maximum_widths(&fine.samples, &fine.shape);
            widths = [0, 1].map(|a| found[a] / zoom[a]);
        }
        Ok(Self {
            kernel,
            reference,
            exponent,
            drift,
            trust: 1.0,
            widths,
        })
    }

    pub(super) fn trusted(self, trust: f64) -> Self {
        Self { trust, ..self }
    }

    pub fn has_kernel(&self) -> bool {
        self.kernel.is_some()
    }

    pub(super) fn widening(&self, stretch: f64) -> f64 {
        (stretch / self.reference).powf(self.exponent)
    }

    /// The kernel's full widths at half maximum.
    pub fn widths(&self, stretch: f64) -> [f64; 2] {
        self.widths.map(|width| width * self.widening(stretch))
    }

    pub(super) fn sigma(&self, stretch: f64) -> [f64; 2] {
        self.widths(stretch).map(|width| width / WIDTH_IN_SIGMAS)
    }

    /// Non-negative, with odd sizes, a sum of 1 and the centroid in the middle.
    pub fn pixel_kernel(&self, stretch: f64) -> Result<PixelKernel> {
        let Some(kernel) = &self.kernel else {
            return Ok(PixelKernel {
                shape: vec![1; 2],
                samples: vec![1.0],
            });
        };
        let widening = self.widening(stretch);
        let lengths = [0, 1].map(|a| kernel.diameter(a, OUTSIDE) * widening);
        require!(
            lengths
                .iter()
                .all(|&length| length < MAX_KERNEL_SIZE as f64),
            "at a stretch of {stretch}, the kernel is past the limit of {MAX_KERNEL_SIZE} samples"
        );
        let shape = lengths.map(|length| 2 * (length / 2.0).ceil() as usize + 3);
        Ok(kernel.sample(&[widening; 2], &shape)?.made_physical())
    }

    pub fn to_text(&self) -> Result<String> {
        let kernel = self.kernel.as_ref().map(|kernel| StoredKernel {
            spacing: [0, 1].map(|a| kernel.nodes[a].spacing),
            first: [0, 1].map(|a| kernel.nodes[a].first),
            count: [0, 1].map(|a| kernel.nodes[a].count),
            weights: kernel.weights.clone(),
        });
        let stored = Stored {
            reference: self.reference,
            exponent: self.exponent,
            drift: self.drift,
            trust: self.trust,
            kernel,
        };
        serde_json::to_string(&stored).map_err(|cause| Error::Invalid(cause.to_string()))
    }

    pub fn from_text(text: &str) -> Result<Self> {
        let stored: Stored =
            serde_json::from_str(text).map_err(|cause| Error::Invalid(cause.to_string()))?;
        let kernel = stored.kernel.map(|own| Kernel {
            nodes: (0..2)
                .map(|a| Nodes {
                    spacing: own.spacing[a],
                    first: own.first[a],
                    count: own.count[a],
                })
                .collect(),
            weights: own.weights,
            halos: Vec::new(),
        });
        let is_sound = |kernel: &Kernel| {
            let is_centred = |nodes: &Nodes| nodes.radius() <= nodes.spacing * nodes.count as f64;
            kernel.is_sound()
                && kernel.nodes.iter().all(is_centred)
                && kernel.weights.iter().all(|weight| weight.abs() <= 1.0)
                && (kernel.weights.iter().sum::<f64>() - 1.0).abs() < 1e-6
        };
        require!(
            stored.reference > 0.0
                && (0.0..=1.0).contains(&stored.trust)
                && (0.0..=10.0).contains(&stored.exponent)
                && stored
                    .drift
                    .iter()
                    .all(|d| d.abs() <= MAX_KERNEL_SIZE as f64)
                && kernel.iter().all(is_sound),
            "the stored kernel is inconsistent"
        );
        let whole = Self::new(kernel, stored.reference, stored.exponent, stored.drift)?;
        Ok(whole.trusted(stored.trust))
    }
}
