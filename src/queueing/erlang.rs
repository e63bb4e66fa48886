//! Erlang's loss and delay formulas, at a cost that does not grow with the pool.

use super::numeric::mills_ratio;

/// From this many servers on, the asymptotic expansion is good to ten digits.
const LARGE: f64 = 100.0;

/// The share of requests that find every server busy when there is no queue.
pub(crate) fn erlang_b(load: f64, servers: u32) -> f64 {
    1.0 / (1.0 + odds_of_room(load, f64::from(servers)))
}

/// The share of requests that wait when the queue has no limit; 1 in overload.
pub(crate) fn erlang_c(load: f64, servers: u32) -> f64 {
    let servers = f64::from(servers);
    if load >= servers {
        return 1.0;
    }
    1.0 / (1.0 + odds_of_room(load, servers) * (1.0 - load / servers))
}

/// P[N < count] / P[N = count] for a Poisson N with mean `load` and a whole `count`.
/// It may be infinite.
pub(super) fn odds_of_room(load: f64, count: f64) -> f64 {
    if count <= 0.0 {
        0.0
    } else if load <= count * 1e-300 {
        f64::INFINITY
    } else if count < LARGE || load > 2.0 * count {
        by_series(load, count)
    } else {
        by_expansion(load, count)
    }
}

fn by_series(load: f64, count: f64) -> f64 {
    let per_load = load.recip();
    let (mut sum, mut term, mut factor) = (0.0, 1.0, count);
    while factor > 0.0 && term > sum * 1e-17 {
        term *= factor * per_load;
        sum += term;
        factor -= 1.0;
    }
    sum
}

/// Temme's uniform expansion of the incomplete gamma function, to three terms.
fn by_expansion(load: f64, count: f64) -> f64 {
    let mu = (load - count) / count;
    let eta = (2.0 * log_shortfall(mu)).sqrt().copysign(mu);
    let polynomial = |terms: &[f64]| terms.iter().rev().fold(0.0, |sum, term| sum * eta + term);
    let [c0, c1, c2] = if eta.abs() < 0.1 {
        // The closed forms cancel here.
        [
            polynomial(&[
                -1.0 / 3.0,
                1.0 / 12.0,
                -2.0 / 135.0,
                1.0 / 864.0,
                1.0 / 2835.0,
                -139.0 / 777_600.0,
            ]),
            polynomial(&[-1.0 / 540.0, -1.0 / 288.0, 1.0 / 378.0, -77.0 / 77_760.0]),
            polynomial(&[25.0 / 6048.0, -139.0 / 51_840.0, 1.0 / 1296.0]),
        ]
    } else {
        let (m, e) = (mu.recip(), eta.recip());
        [
            m - e,
            e.powi(3) - m * (1.0 / 12.0 + m * (1.0 + m)),
            m * (1.0 / 288.0 + m * (1.0 / 12.0 + m * (25.0 / 12.0 + m * (5.0 + 3.0 * m))))
                - 3.0 * e.powi(5),
        ]
    };
    let (root, small) = (count.sqrt(), count.recip());
    let stirling = 1.0 + small * (1.0 / 12.0 + small * (1.0 / 288.0 - small * 139.0 / 51_840.0));
    stirling * (root * mills_ratio(eta * root) + c0 + small * (c1 + small * c2))
}

/// x - ln(1 + x), without cancellation near 0.
fn log_shortfall(x: f64) -> f64 {
    if x.abs() < 1e-3 {
        x * x * (0.5 - x * (1.0 / 3.0 - x * (0.25 - x * 0.2)))
    } else {
        x - x.ln_1p()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn erlang_b_equals_the_textbook_recursion() {
        for load in [0.01, 0.9, 7.0, 60.0, 99.5, 130.0, 260.0, 1e3, 3e4] {
            let mut expected = 1.0;
            for servers in 1..(load + 12.0 * f64::sqrt(load)) as u32 + 9 {
                expected = load * expected / (f64::from(servers) + load * expected);
                let error = erlang_b(load, servers) / expected - 1.0;
                assert!(error.abs() < 2e-9, "{load} on {servers}: {error}");
            }
        }
    }

    #[test]
    fn the_extremes_are_probabilities() {
        assert_eq!(erlang_b(3.0, 0), 1.0);
        assert_eq!(erlang_c(0.0, 1), 0.0);
        assert_eq!(erlang_c(5.0, 5), 1.0);
        assert_eq!(erlang_c(1e-200, 99), 0.0);
        assert_eq!(erlang_c(1e-200, u32::MAX), 0.0);
        assert_eq!(erlang_b(1e300, 1_000), 1.0);
    }
}
