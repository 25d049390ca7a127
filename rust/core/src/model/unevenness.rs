//! How far the object is from having one power all over the frame.

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Unevenness {
    /// The powers that its brightest parts, and its faint ones, are restored with; each over the mean.
    pub peak: f64,
    pub faint: f64,
    /// 1 if its detail all stands above its ground, -1 if it all hangs below, and 0 if it points both ways.
    pub polarity: f64,
}

impl Unevenness {
    /// The least and the greatest of those powers.
    pub const POWERS: (f64, f64) = (1e-9, 1e3);

    pub(super) fn is_sound(&self) -> bool {
        (Self::POWERS.0..=1.0).contains(&self.faint)
            && (1.0..=Self::POWERS.1).contains(&self.peak)
            && self.polarity.abs() <= 1.0
    }
}
