//! Secrets and certificates in files. They are read at each use, so that a replaced file needs no restart.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::Secret;

const LARGEST_SECRET: u64 = 64 << 10;
/// A system's whole bundle of authorities fits.
const LARGEST_PEM: u64 = 4 << 20;

/// Why a file cannot be used. None quotes what it holds.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum FileError {
    #[error("{file} cannot be read: {cause}; check the path and its owner")]
    Unreadable { file: PathBuf, cause: String },
    #[error("{file} is not a plain file of up to {} KiB; check the path", largest >> 10)]
    NotPlain { file: PathBuf, largest: u64 },
    #[error("{0} is not text; save it as UTF-8")]
    NotText(PathBuf),
    #[error("{0} is not text; convert it to PEM")]
    NotPem(PathBuf),
    #[error("the secret in {0} is empty; write it there")]
    Empty(PathBuf),
    #[error("the secret in {0} must be one line of text")]
    SeveralLines(PathBuf),
}

/// The file's one line, without the white space around it.
pub(crate) fn secret_in(file: &Path) -> Result<Secret, FileError> {
    match secrets_in(file)?.expose().trim() {
        "" => Err(FileError::Empty(file.to_owned())),
        line if line.contains(char::is_control) => Err(FileError::SeveralLines(file.to_owned())),
        line => Ok(Secret::new(line.to_owned())),
    }
}

/// All the text of a file of secrets.
pub(crate) fn secrets_in(file: &Path) -> Result<Secret, FileError> {
    crate::import::text::decode(&small_file(file, LARGEST_SECRET)?)
        .map(Secret::new)
        .map_err(|_| FileError::NotText(file.to_owned()))
}

pub(crate) fn pem_in(file: &Path) -> Result<Secret, FileError> {
    crate::import::text::decode(&small_file(file, LARGEST_PEM)?)
        .map(Secret::new)
        .map_err(|_| FileError::NotPem(file.to_owned()))
}

fn unreadable(file: &Path, cause: impl ToString) -> FileError {
    FileError::Unreadable {
        file: file.to_owned(),
        cause: cause.to_string(),
    }
}

/// Refuses pipes and devices, which could block or never end.
pub(super) fn small_file(file: &Path, largest: u64) -> Result<Vec<u8>, FileError> {
    let found = std::fs::metadata(file).map_err(|error| unreadable(file, error))?;
    if !found.is_file() || found.len() > largest {
        let file = file.to_owned();
        return Err(FileError::NotPlain { file, largest });
    }
    let mut bytes = Vec::new();
    std::fs::File::open(file)
        .and_then(|opened| opened.take(largest).read_to_end(&mut bytes))
        .map_err(|error| unreadable(file, error))?;
    Ok(bytes)
}

/// Runs one of the readers above on a thread that may block.
pub(super) async fn off_thread<T: Send + 'static>(
    read: fn(&Path) -> Result<T, FileError>,
    file: &Path,
) -> Result<T, FileError> {
    let owned = file.to_owned();
    let done = tokio::task::spawn_blocking(move || read(&owned)).await;
    done.map_err(|error| unreadable(file, error))?
}

pub(crate) async fn read_secret(file: &Path) -> Result<Secret, FileError> {
    off_thread(secret_in, file).await
}

/// Enough to notice that a file was replaced.
pub(super) type Version = Option<(SystemTime, u64)>;

pub(super) async fn version_of(file: &Path) -> Version {
    let found = tokio::fs::metadata(file).await.ok()?;
    Some((found.modified().ok()?, found.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn secret_of(bytes: &[u8]) -> Result<Secret, FileError> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        secret_in(file.path())
    }

    #[test]
    fn a_secret_is_read_however_an_editor_saved_it() {
        let utf16 = b"\xff\xfek\0e\0y\0\r\0\n\0";
        for bytes in [&b"key"[..], b"key\n", b"\xef\xbb\xbfkey\r\n", utf16] {
            assert_eq!(secret_of(bytes).unwrap().expose(), "key");
        }
    }

    #[test]
    fn a_wrong_file_is_refused_without_being_quoted() {
        for bytes in [&b" \n"[..], b"hunter2\nhunter2", &b"hunter2".repeat(10_000)] {
            assert!(
                !secret_of(bytes)
                    .unwrap_err()
                    .to_string()
                    .contains("hunter2")
            );
        }
    }

    #[test]
    fn what_could_block_or_never_end_is_not_opened() {
        let folder = tempfile::tempdir().unwrap();
        let pipe = folder.path().join("pipe");
        let made = std::process::Command::new("mkfifo").arg(&pipe).status();
        assert!(made.unwrap().success());
        for file in [folder.path(), &pipe, Path::new("/dev/zero")] {
            let refusal = secret_in(file).unwrap_err().to_string();
            assert!(refusal.contains("not a plain file"), "{refusal}");
        }
    }
}
