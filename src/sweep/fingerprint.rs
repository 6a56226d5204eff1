//! The two CRC-32 checksums that tell whether a stored row is still valid. Both stand in its last cell.
//!
//! - The *fingerprint*, `v1-xxxxxxxx`, covers what all cases share. If it has changed, the table is refused.
//! - The *seal*, `-xxxxxxxx`, covers the files of one case. If it has changed, that case is solved again.
//!
//! Stored tables depend on the bytes that are summed here, and on their order.

use super::{Sweep, frozen};
use crate::base::error::Result;
use crate::output::{PointBatch, Samples};
use crc32fast::Hasher;

impl Sweep {
    /// The checksum of the problem, its files, the settings and the export. The values of the cases are left out, since
    /// the rows hold them.
    pub(super) fn fingerprint(&self) -> Result<String> {
        let input = &self.problem.0.input;
        let overrides: Vec<String> = input.overrides.iter().map(|(name, value)| format!("{name}={value}")).collect();
        let mut hasher = Hasher::new();
        hasher.update(input.text.as_bytes());
        hasher.update(overrides.join("\n").as_bytes());
        hasher.update(frozen::settings(&self.settings).as_bytes());
        for contents in input.imports.files().values() {
            hasher.update(contents);
        }
        if !self.fields.is_empty() {
            self.hash_export(&mut hasher)?;
        }
        Ok(format!("v1-{:08x}", hasher.finalize()))
    }

    /// Adds the sample points, the columns, the plotted expression, the precision, the view and the time.
    fn hash_export(&self, hasher: &mut Hasher) -> Result<()> {
        let export = &self.export;
        let hashed = Samples::new(&self.problem.0, export)?.each(|batch: PointBatch| {
            for coordinate in batch.points.iter().flat_map(|point| point.0) {
                hasher.update(&coordinate.to_le_bytes());
            }
            Ok(())
        });
        hashed.map_err(|failure| failure.at(&std::env::temp_dir()))?;
        for expression in export.columns.iter().chain(&export.plot) {
            hasher.update(expression.as_bytes());
        }
        hasher.update(&[export.precision as u8]);
        for number in export.view.iter().flatten().chain(&export.time) {
            hasher.update(&number.to_le_bytes());
        }
        Ok(())
    }

    /// The checksum of what one case has outside the table: the files that its values name, the files of its fields, and
    /// its layer of the stack. It is empty if the case has none of these.
    pub(super) fn seal(&self, case: usize, layer: &[u8]) -> String {
        let mut paths = self.case_imports(case);
        paths.extend(self.case_files(case));
        if paths.is_empty() && layer.is_empty() {
            return String::new();
        }
        let mut hasher = Hasher::new();
        for path in paths {
            hasher.update(&std::fs::read(path).unwrap_or_default());
        }
        hasher.update(layer);
        format!("-{:08x}", hasher.finalize())
    }
}
