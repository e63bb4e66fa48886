//! Secrets in files. They are read at each use, so that a replaced file needs no restart.

use std::path::Path;
use std::time::SystemTime;

const LARGEST_SECRET: u64 = 64 << 10;

/// The file's one line, without the white space around it.
pub(crate) async fn read_secret(file: &Path) -> Result<String, String> {
    let unusable = |cause: &str| format!("the secret in {} {cause}", file.display());
    let bytes = read_small(file, LARGEST_SECRET).await?;
    let text = crate::text::decode(&bytes).map_err(|_| unusable("is not text"))?;
    match text.trim() {
        "" => Err(unusable("is empty; write it there")),
        secret if secret.contains(char::is_control) => Err(unusable("must be one line of text")),
        secret => Ok(secret.to_owned()),
    }
}

/// Enough to notice that a file was replaced.
pub(super) type Version = Option<(SystemTime, u64)>;

pub(super) async fn version_of(file: &Path) -> Version {
    let found = tokio::fs::metadata(file).await.ok()?;
    Some((found.modified().ok()?, found.len()))
}

/// Refuses pipes and devices, which could block or never end.
pub(super) async fn read_small(file: &Path, largest: u64) -> Result<Vec<u8>, String> {
    let unreadable = |error| format!("{} cannot be read: {error}", file.display());
    let found = tokio::fs::metadata(file).await.map_err(unreadable)?;
    if !found.is_file() || found.len() > largest {
        return Err(format!(
            "{} is not a plain file of up to {} KiB; check the path",
            file.display(),
            largest >> 10
        ));
    }
    tokio::fs::read(file).await.map_err(unreadable)
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn secret_in(bytes: &[u8]) -> Result<String, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        read_secret(file.path()).await
    }

    #[tokio::test]
    async fn a_secret_is_read_however_an_editor_saved_it() {
        let utf16 = b"\xff\xfek\0e\0y\0\r\0\n\0";
        for bytes in [&b"key"[..], b"key\n", b"\xef\xbb\xbfkey\r\n", utf16] {
            assert_eq!(secret_in(bytes).await.as_deref(), Ok("key"));
        }
    }

    #[tokio::test]
    async fn a_wrong_file_is_refused_without_being_quoted() {
        for bytes in [&b" \n"[..], b"hunter2\nhunter2", &b"hunter2".repeat(10_000)] {
            assert!(!secret_in(bytes).await.unwrap_err().contains("hunter2"));
        }
        let folder = tempfile::tempdir().unwrap();
        let refusal = read_secret(folder.path()).await.unwrap_err();
        assert!(refusal.contains("not a plain file"), "{refusal}");
    }
}
