//! Figures as people read them.

use crate::model::units::rounded;

/// "12%", or "0.4%" below one in ten.
pub(crate) fn rough_percent(share: f64) -> String {
    format!(
        "{:.*}%",
        usize::from(share > 0.0 && share < 0.0995),
        share * 100.0
    )
}

/// "12,345", or three digits of a small figure.
pub(crate) fn figure(value: f64) -> String {
    let size = rounded(value.abs());
    let sign = if value < 0.0 && size > 0.0 { "-" } else { "" };
    format!("{sign}{}", grouped(size.to_string()))
}

fn grouped(mut digits: String) -> String {
    let whole = digits.find('.').unwrap_or(digits.len());
    for place in (1..whole).rev().skip(2).step_by(3) {
        digits.insert(place, ',');
    }
    digits
}

/// "$1,234.40", "€0.50", "1,234.40 SEK".
pub(crate) fn money(amount: f64, currency: &str) -> String {
    in_currency(grouped(format!("{amount:.2}")), currency)
}

/// As [`money`], but never rounded: "$0.20", "$0.0416".
pub(crate) fn unit_price(amount: f64, currency: &str) -> String {
    if format!("{amount:.2}").parse() == Ok(amount) {
        money(amount, currency)
    } else {
        in_currency(grouped(amount.to_string()), currency)
    }
}

fn in_currency(amount: String, currency: &str) -> String {
    if currency.chars().count() > 1 && currency.chars().all(char::is_alphabetic) {
        format!("{amount} {currency}")
    } else {
        format!("{currency}{amount}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_read_as_people_write_them() {
        let prices = [0.2, 0.0416].map(|price| unit_price(price, "$"));
        assert_eq!(prices, ["$0.20", "$0.0416"]);
        let figures = [0.0, 0.1234, 12.34, 999.7, 123_456.7, -1_234_567.0].map(figure);
        assert_eq!(
            figures,
            ["0", "0.123", "12.3", "1,000", "123,457", "-1,234,567"]
        );
        assert_eq!([0.004, 0.126].map(rough_percent), ["0.4%", "13%"]);
        assert_eq!(
            [money(0.5, "€"), money(1234.4, "SEK")],
            ["€0.50", "1,234.40 SEK"]
        );
    }
}
