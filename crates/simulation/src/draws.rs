//! Requests for keys that are drawn at random.

/// An endless series of ranks from 1 to `count`, in which rank r comes 1 / r^`exponent` as often as the first.
/// The same seed gives the same series.
pub struct Draws {
    random: fastrand::Rng,
    count: u64,
    exponent: f64,
    /// Under the curve that is 1 from 0 to 1, and x^-exponent from there to `count`.
    area: f64,
}

impl Draws {
    /// An exponent of 0 makes all ranks alike.
    pub fn new(count: u64, exponent: f64, seed: u64) -> Self {
        let (log, rise) = ((count as f64).ln(), 1.0 - exponent);
        let area = 1.0 + if rise == 0.0 { log } else { (rise * log).exp_m1() / rise };
        Self { random: fastrand::Rng::with_seed(seed), count, exponent, area }
    }

    /// The next rank. It picks points under the curve until one is under the step of its rank, so it needs no table.
    pub fn draw(&mut self) -> u64 {
        let rise = 1.0 - self.exponent;
        loop {
            let beyond_first = self.random.f64() * self.area - 1.0;
            if beyond_first < 0.0 {
                return 1;
            }
            let x = if rise == 0.0 { beyond_first } else { (rise * beyond_first).ln_1p() / rise }.exp();
            let rank = x.floor() + 1.0;
            if self.random.f64() < (x / rank).powf(self.exponent) {
                return (rank as u64).min(self.count);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_rank_comes_as_often_as_its_exponent_says() {
        for (count, exponent) in [(1, 0.8), (5, 0.0), (5, 0.8), (5, 1.0), (5, 3.0)] {
            let mut draws = Draws::new(count, exponent, 1);
            let mut shares = vec![0.0; count as usize];
            (0..100_000).for_each(|_| shares[draws.draw() as usize - 1] += 1e-5);
            let parts = Vec::from_iter((1..=count).map(|rank| (rank as f64).powf(-exponent)));
            for (share, part) in shares.iter().zip(&parts) {
                assert!((share - part / parts.iter().sum::<f64>()).abs() < 0.006, "{exponent}: {shares:?}");
            }
        }
    }
}
