//! Stores a long list of numbers as one string of little-endian bytes, which is written and read
//! many times as fast as a number at a time. Use it with `#[serde(with = "packed")]`.

use std::fmt;

use serde::de::{Error, Visitor};
use serde::{Deserializer, Serializer};

pub(crate) trait Number<const WIDTH: usize>: Copy {
    fn to_bytes(self) -> [u8; WIDTH];
    fn from_bytes(bytes: [u8; WIDTH]) -> Self;
}

macro_rules! numbers {
    ($($number:ty),*) => {$(
        impl Number<{ size_of::<$number>() }> for $number {
            fn to_bytes(self) -> [u8; size_of::<$number>()] {
                self.to_le_bytes()
            }

            fn from_bytes(bytes: [u8; size_of::<$number>()]) -> Self {
                Self::from_le_bytes(bytes)
            }
        }
    )*};
}

numbers!(u8, u16, f32, f64);

pub(crate) fn serialize<'a, const WIDTH: usize, N: Number<WIDTH> + 'a, S: Serializer>(
    numbers: impl IntoIterator<Item = &'a N>,
    output: S,
) -> Result<S::Ok, S::Error> {
    let bytes: Vec<_> = numbers
        .into_iter()
        .map(|number| number.to_bytes())
        .collect();
    output.serialize_bytes(bytes.as_flattened())
}

pub(crate) fn deserialize<'de, const WIDTH: usize, N, List, D>(input: D) -> Result<List, D::Error>
where
    N: Number<WIDTH>,
    List: IntoIterator<Item = N> + TryFrom<Vec<N>>,
    D: Deserializer<'de>,
{
    let bytes = input.deserialize_byte_buf(Bytes)?;
    let (whole, rest) = bytes.as_chunks();
    let numbers: Vec<_> = whole.iter().copied().map(N::from_bytes).collect();
    let list = List::try_from(numbers).ok().filter(|_| rest.is_empty());
    list.ok_or_else(|| D::Error::custom("a list of numbers has the wrong length"))
}

struct Bytes;

impl Visitor<'_> for Bytes {
    type Value = Vec<u8>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("packed numbers")
    }

    fn visit_byte_buf<E: Error>(self, bytes: Vec<u8>) -> Result<Vec<u8>, E> {
        Ok(bytes)
    }
}

#[cfg(test)]
mod tests {
    use serde::{Deserialize, Serialize};

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct List(#[serde(with = "super")] Vec<u16>);

    #[test]
    fn the_bytes_are_the_same_on_every_machine() {
        // RFC 8949: 0x44 starts a string of four bytes.
        let (list, stored) = (List(vec![1, 0x0302]), [0x44, 1, 0, 2, 3]);
        let mut written = Vec::new();
        ciborium::into_writer(&list, &mut written).unwrap();
        assert_eq!(written, stored);
        assert_eq!(ciborium::from_reader(&stored[..]).ok(), Some(list));
        assert!(ciborium::from_reader::<List, _>(&[0x43, 1, 0, 2][..]).is_err());
    }
}
