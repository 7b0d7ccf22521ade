//! How many keys a piece of bulk work takes into one commit.
//!
//! A commit fails if any key that it read has changed, so a wide one never lands while one of its keys is
//! being rewritten. Narrowing the commit after each conflict isolates that key, which then competes with
//! its writers on equal terms.

#[derive(Clone, Copy)]
pub(crate) struct Stride {
    width: usize,
    widest: usize,
}

impl Stride {
    pub fn up_to(widest: usize) -> Self {
        Self { width: widest, widest }
    }

    pub fn width(self) -> usize {
        self.width
    }

    /// Takes the outcome of a commit, and gives it back.
    pub fn adjust(&mut self, committed: bool) -> bool {
        self.width = if committed { self.width * 2 } else { self.width / 4 }.clamp(1, self.widest);
        committed
    }
}
