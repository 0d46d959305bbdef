//! A repeatable stream of requests, so that both sides of a comparison meet the same ones.

#[derive(Clone, Copy)]
pub struct Request {
    pub route: u8,
    /// Differs from one request to the next, so that an input left over from another shows.
    pub user: u32,
    /// Its handler checks the wiring, and reports to the pool's audit.
    pub is_checked: bool,
}

pub struct Traffic {
    routes: u8,
    is_checked: bool,
    state: u64,
}

impl Traffic {
    pub fn new(routes: u8, is_checked: bool, seed: u64) -> Self {
        Self { routes, is_checked, state: seed }
    }

    /// A linear congruential generator, because its cost is added to both sides of each ratio.
    /// Only its high bits are random enough to use.
    #[inline]
    fn draw(&mut self) -> u32 {
        self.state = self.state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.state >> 32) as u32
    }

    #[inline]
    pub fn below(&mut self, bound: usize) -> usize {
        ((u64::from(self.draw()) * bound as u64) >> 32) as usize
    }

    #[inline]
    pub fn request(&mut self) -> Request {
        let route = self.below(self.routes.into()) as u8;
        Request { route, user: self.state as u32, is_checked: self.is_checked }
    }
}
