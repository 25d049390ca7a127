//! Runs core work on the worker pool, without the GIL, and turns its errors into exceptions.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::time::Duration;

use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use twinblur_core::{Error, Monitor, runtime};

const POLL_INTERVAL: Duration = Duration::from_millis(50);

pub fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Invalid(_) => PyValueError::new_err(message),
        Error::OutOfMemory { .. } => PyMemoryError::new_err(message),
        Error::Cancelled => PyKeyboardInterrupt::new_err(message),
        Error::Threads(_) => PyRuntimeError::new_err(message),
    }
}

/// Runs `work` while the calling thread handles Ctrl-C and calls `progress(share)`.
pub fn run<R: Send>(
    py: Python<'_>,
    workers: Option<usize>,
    progress: Option<&Py<PyAny>>,
    work: impl FnOnce(&Monitor) -> twinblur_core::Result<R> + Send,
) -> PyResult<R> {
    // Taken under the GIL, so that `os.fork` cannot copy the registry's lock while it is held.
    let pool = runtime::pool(workers).map_err(exception)?;
    let monitor = &Monitor::default();
    let poll = || {
        Python::attach(|py| {
            py.check_signals()?;
            progress.map_or(Ok(()), |report| {
                report.call1(py, (monitor.progress(),)).map(drop)
            })
        })
    };
    py.detach(|| {
        let (sender, receiver) = sync_channel(1);
        pool.in_place_scope(|scope| {
            scope.spawn(move |_| {
                // The receiver is gone only after an interrupt, when the outcome is not wanted.
                let _ = sender.send(catch_unwind(AssertUnwindSafe(|| work(monitor))));
            });
            loop {
                match receiver.recv_timeout(POLL_INTERVAL) {
                    Ok(Ok(outcome)) => return outcome.map_err(exception),
                    Err(RecvTimeoutError::Timeout) => poll().inspect_err(|_| monitor.cancel())?,
                    Ok(Err(_)) | Err(RecvTimeoutError::Disconnected) => {
                        return Err(PyRuntimeError::new_err(
                            "twinblur failed internally; this is a bug, please report it",
                        ));
                    }
                }
            }
        })
    })
}
