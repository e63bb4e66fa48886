//! The Poisson stream of all classes' requests.

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;

use super::{Random, SimulatedClass};

/// It depends only on the seed and the rates, never on how the requests fare.
#[derive(Debug, Clone)]
pub(super) struct Arrivals {
    /// When the next request comes; infinite without traffic.
    pub next: f64,
    /// For whatever belongs to a request.
    pub random: Random,
    rate: f64,
}

impl Arrivals {
    pub(super) fn new(seed: u64) -> Self {
        Self {
            next: f64::INFINITY,
            random: Random::seed_from_u64(seed),
            rate: 0.0,
        }
    }

    /// Classes beyond the end of `rates` keep theirs. The wait for the next arrival is stretched to
    /// the new total.
    pub(super) fn set_rates(
        &mut self,
        classes: &mut [SimulatedClass],
        rates: impl IntoIterator<Item = f64>,
        now: f64,
    ) {
        for (class, rate) in classes.iter_mut().zip(rates) {
            class.arrival_rate = rate;
        }
        let mut rate = 0.0;
        for class in classes {
            if !(class.arrival_rate > 0.0 && class.arrival_rate.is_finite()) {
                class.arrival_rate = 0.0;
            }
            rate += class.arrival_rate;
        }
        if rate == self.rate {
            return;
        }
        let mut expected = (self.next - now) * self.rate;
        if !expected.is_finite() {
            expected = self.random.sample(Exp1);
        }
        self.rate = rate;
        self.next = if rate > 0.0 {
            now + expected / rate
        } else {
            f64::INFINITY
        };
    }

    /// The class and the service time of the request that is due.
    #[inline(always)]
    pub(super) fn take(&mut self, classes: &[SimulatedClass]) -> (usize, f64) {
        let class = self.draw_class(classes);
        let service = classes[class].service.draw(&mut self.random);
        self.next += self.random.sample::<f64, _>(Exp1) / self.rate;
        (class, service)
    }

    #[inline(always)]
    fn draw_class(&mut self, classes: &[SimulatedClass]) -> usize {
        let [others @ .., _] = classes else {
            return 0;
        };
        if others.is_empty() {
            return 0;
        }
        let point = self.random.random::<f64>() * self.rate;
        let (mut below, mut class) = (0.0, 0);
        for other in others {
            below += other.arrival_rate;
            class += usize::from(point >= below);
        }
        class
    }
}
