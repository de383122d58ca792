//! How far a run has come, where its parts run side by side.

use std::sync::Mutex;

/// Hears what share of the replaying is done.
pub(crate) type Progress<'a> = &'a (dyn Fn(f64) + Sync);

/// Takes a part's place among the `sizes`, and the share of it that is done.
pub(super) fn of_parts(progress: Progress<'_>, sizes: Vec<f64>) -> impl Fn(usize, f64) + Sync {
    let (done, total) = (Mutex::new(vec![0.0; sizes.len()]), sizes.iter().sum::<f64>());
    move |part, share| {
        if let Ok(mut done) = done.lock() {
            done[part] = share * sizes[part];
            progress(done.iter().sum::<f64>() / total);
        }
    }
}
