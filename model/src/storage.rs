//! Bytes at rest: the binary encoding, and reading a file of bounded size.
//!
//! No other module names bincode.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use bincode::config::{Config, legacy};
use bincode::enc::write::SizeWriter;
use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use crate::Error;

/// The most that a decoder may claim: room for the parameters of the largest plan.
const DECODE_LIMIT: usize = (1 << 31) + (1 << 24);

/// Little-endian integers of fixed size, so that a length says nothing of the values.
fn config() -> impl Config {
    legacy().with_limit::<DECODE_LIMIT>()
}

/// `prefix`, then `value`, in a buffer with room for `spare` more bytes. The buffer never grows,
/// since that would leave a copy behind that nothing wipes.
pub(crate) fn encode(prefix: &[u8], value: &impl Serialize, spare: usize) -> Zeroizing<Vec<u8>> {
    const PLAIN: &str = "plain data always encodes";
    let mut size = SizeWriter::default();
    bincode::serde::encode_into_writer(value, &mut size, config()).expect(PLAIN);
    let mut bytes = Zeroizing::new(Vec::with_capacity(
        prefix.len() + size.bytes_written + spare,
    ));
    bytes.extend_from_slice(prefix);
    bincode::serde::encode_into_std_write(value, &mut *bytes, config()).expect(PLAIN);
    bytes
}

/// The value that `bytes` encode, with nothing left over.
pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let (value, used) = bincode::serde::decode_from_slice(bytes, config()).ok()?;
    (used == bytes.len()).then_some(value)
}

/// The file at `path`, cut after `limit + 1` bytes so that its reader can tell that it is too long.
pub(crate) fn read(path: &Path, limit: usize) -> Result<Zeroizing<Vec<u8>>, Error> {
    let contents = || {
        let file = File::open(path)?;
        let most = limit as u64 + 1;
        let expected = file.metadata()?.len().min(most) as usize;
        let mut bytes = Zeroizing::new(Vec::with_capacity(expected));
        file.take(most).read_to_end(&mut bytes)?;
        Ok(bytes)
    };
    contents().map_err(|cause| Error::Read {
        path: path.to_owned(),
        cause,
    })
}
