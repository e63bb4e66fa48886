//! Unpacks gzip a block at a time, and stops a file that swells beyond reason.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Take};

use flate2::bufread::GzDecoder;

use super::text::TextError;

/// Logs shrink to between a tenth and a thirtieth. Only text that repeats itself goes past this.
const MOST_SWELLING: u64 = 100;
/// Made-up traffic does repeat itself, so up to this size any swelling is taken.
const ALWAYS_UNPACKED: u64 = 2 << 30;
/// How much must be unpacked before its swelling is believed of the rest.
const TELLING_START: u64 = 32 << 20;

/// `Take` is there to count the bytes.
type Packed = BufReader<Take<Box<dyn Read>>>;

/// All the members of a file, as `cat a.gz b.gz` joins them.
pub(super) struct Gzip {
    /// `None` after the last.
    member: Option<GzDecoder<Packed>>,
    /// Unknown for a pipe.
    file_size: Option<u64>,
    packed: u64,
    unpacked: u64,
}

impl Gzip {
    pub(super) fn new(packed: Box<dyn Read>, file_size: Option<u64>) -> Self {
        Self {
            member: Some(GzDecoder::new(BufReader::new(packed.take(u64::MAX)))),
            file_size,
            packed: 0,
            unpacked: 0,
        }
    }

    /// The next `size` bytes, or fewer at the end.
    pub(super) fn read(&mut self, size: usize) -> Result<Vec<u8>, TextError> {
        let mut bytes = Vec::with_capacity(size);
        while let Some(mut member) = self.member.take() {
            let wanted = (size - bytes.len()) as u64;
            let read = member.by_ref().take(wanted).read_to_end(&mut bytes);
            self.unpacked += read.map_err(damaged)? as u64;
            self.packed = u64::MAX - member.get_ref().get_ref().limit();
            if bytes.len() == size {
                self.member = Some(member);
                break;
            }
            self.member = next_member(member.into_inner()).map_err(damaged)?;
        }
        match self.swollen_size() {
            Some(size) if size > ALWAYS_UNPACKED => Err(TextError::Swells {
                limit: ALWAYS_UNPACKED,
                times: MOST_SWELLING,
            }),
            _ => Ok(bytes),
        }
    }

    /// What the whole file is heading for, if it swells more than real data does.
    pub(super) fn swollen_size(&self) -> Option<u64> {
        let swelling = self.unpacked / self.packed.max(1);
        let projected = swelling.saturating_mul(self.file_size.unwrap_or(0));
        (self.unpacked >= TELLING_START && swelling > MOST_SWELLING)
            .then_some(projected.max(self.unpacked))
    }
}

/// Tape and block devices pad a file with zeros, which gzip itself passes over.
fn next_member(mut packed: Packed) -> io::Result<Option<GzDecoder<Packed>>> {
    loop {
        let waiting = packed.fill_buf()?;
        match waiting.iter().take_while(|byte| **byte == 0).count() {
            0 if waiting.is_empty() => return Ok(None),
            0 => return Ok(Some(GzDecoder::new(packed))),
            zeros => packed.consume(zeros),
        }
    }
}

fn damaged(error: io::Error) -> TextError {
    match error.kind() {
        ErrorKind::UnexpectedEof | ErrorKind::InvalidInput | ErrorKind::InvalidData => {
            TextError::DamagedGzip(error)
        }
        _ => TextError::Unreadable(error),
    }
}
