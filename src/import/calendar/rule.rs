//! The yearly rules by which calendars repeat a holiday.

use jiff::civil::{Date, Weekday};
use jiff::tz::TimeZone;

use super::{Flaw, local_time};

const WEEKDAYS: [&str; 7] = ["MO", "TU", "WE", "TH", "FR", "SA", "SU"];

#[derive(Default)]
pub(super) struct Yearly {
    interval: Option<usize>,
    count: Option<usize>,
    until: Option<Date>,
    months: Vec<i8>,
    days_of_month: Vec<i8>,
    /// Each with its place in the month, from the end if negative, or 0 for any.
    weekdays: Vec<(i8, Weekday)>,
}

impl Yearly {
    pub(super) fn read(text: &str, zone: &TimeZone) -> Result<Self, Flaw> {
        let (mut rule, parts) = (
            Self::default(),
            text.split(';').filter(|part| !part.is_empty()),
        );
        for part in parts.clone() {
            (rule.take(part, zone)).ok_or_else(|| Flaw::Rule(part.to_owned()))?;
        }
        // Without a month, days count through the whole year.
        let lacks_month =
            rule.months.is_empty() && !(rule.weekdays.is_empty() && rule.days_of_month.is_empty());
        if lacks_month || parts.clone().all(|part| part != "FREQ=YEARLY") {
            return Err(Flaw::Rule(text.to_owned()));
        }
        Ok(rule)
    }

    fn take(&mut self, part: &str, zone: &TimeZone) -> Option<()> {
        let (key, value) = part.split_once('=')?;
        let positive = || value.parse().ok().filter(|number| *number > 0);
        let numbers = |least: i8, most: i8| {
            let number = |text: &str| {
                text.parse()
                    .ok()
                    .filter(|own| (least..=most).contains(own) && *own != 0)
            };
            value.split(',').map(number).collect::<Option<Vec<i8>>>()
        };
        match key {
            "FREQ" | "WKST" => {}
            "INTERVAL" => self.interval = Some(positive()?),
            "COUNT" => self.count = Some(positive()?),
            "UNTIL" => self.until = Some(local_time(value, zone).ok()?.date()),
            "BYMONTH" => self.months = numbers(1, 12)?,
            "BYMONTHDAY" => self.days_of_month = numbers(-31, 31)?,
            "BYDAY" => self.weekdays = value.split(',').map(weekday).collect::<Option<_>>()?,
            // Outlook's way to write "the fourth Thursday". It follows what it picks from.
            "BYSETPOS" => match (
                &mut self.weekdays[..],
                &numbers(-5, 5)?[..],
                self.months.len(),
            ) {
                ([(place @ 0, _)], [nth], 1) if self.days_of_month.is_empty() => *place = *nth,
                _ => return None,
            },
            _ => return None,
        }
        Some(())
    }

    /// The days after `first`, in order.
    pub(super) fn after(&self, first: Date, last_year: i16) -> impl Iterator<Item = Date> {
        let years = (first.year()..=last_year).step_by(self.interval.unwrap_or(1));
        let is_its_month = move |month: &i8| match self.months[..] {
            [] => *month == first.month(),
            _ => self.months.contains(month),
        };
        let months = years.flat_map(move |year| {
            (1..=12)
                .filter(is_its_month)
                .map(move |month| (year, month))
        });
        let days = months.flat_map(|(year, month)| {
            (1..=31).filter_map(move |day| Date::new(year, month, day).ok())
        });
        days.filter(move |day| *day > first && self.picks(*day, first))
            .take_while(|day| self.until.is_none_or(|until| *day <= until))
            .take(self.count.map_or(usize::MAX, |count| count - 1))
    }

    fn picks(&self, day: Date, first: Date) -> bool {
        let (from_start, from_end) = (day.day(), day.day() - day.days_in_month() - 1);
        let places = [0, (from_start + 6) / 7, (from_end - 6) / 7];
        let is_the_date = |own: &i8| [from_start, from_end].contains(own);
        let is_the_weekday =
            |(place, weekday): &(i8, Weekday)| *weekday == day.weekday() && places.contains(place);
        match (&self.days_of_month[..], &self.weekdays[..]) {
            ([], []) => day.day() == first.day(),
            (dates, weekdays) => {
                (dates.is_empty() || dates.iter().any(is_the_date))
                    && (weekdays.is_empty() || weekdays.iter().any(is_the_weekday))
            }
        }
    }
}

fn weekday(text: &str) -> Option<(i8, Weekday)> {
    let mut named = WEEKDAYS.iter().zip(Weekday::Monday.cycle_forward());
    let (place, weekday) = named.find_map(|(name, day)| Some((text.strip_suffix(name)?, day)))?;
    let place = if place.is_empty() {
        0
    } else {
        place.parse().ok()?
    };
    Some((place, weekday))
}
