//! Brings the recordings into line with each other, and with the textbook model.

mod boxes;
mod cells;
mod coarse;
mod equalise;
mod padded;
mod patchwork;
mod placement;
mod rectify;
mod refine;
mod regression;
mod shift;
mod standard;
mod straighten;
mod tile;
mod trend;
mod update;

pub use boxes::{Boxes, Corner, Window};
pub use coarse::coarse;
pub use patchwork::{Fineness, Patch, patches};
pub use placement::{fitted_placements, surveyed_placements};
pub use rectify::{distort_residuals, rectified};
pub use refine::{Edges, excess, refine};
pub use shift::{Moves, align};
pub use standard::{Departures, FrameMap, Standard};
pub use trend::backgrounds;
