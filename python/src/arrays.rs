//! Arrays from NumPy and back to it.

use numpy::{Complex32, Complex64, IntoPyArray, PyArrayDyn, PyArrayMethods};
use phasecube::Array;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use crate::calls::exception;

/// An array that crosses to or from Python. It is copied either way.
pub struct Crossing(pub Array);

fn copied<T: numpy::Element + phasecube::Element + Copy>(object: &Bound<PyAny>) -> Option<PyResult<Array>> {
    let array = object.cast::<PyArrayDyn<T>>().ok()?.readonly();
    let view = array.as_array();
    let values = view.as_slice().map_or_else(|| view.iter().copied().collect(), <[T]>::to_vec);
    Some(Array::new(view.shape(), values).map_err(exception))
}

impl FromPyObject<'_, '_> for Crossing {
    type Error = PyErr;

    fn extract(object: Borrowed<PyAny>) -> PyResult<Self> {
        type Copy = fn(&Bound<PyAny>) -> Option<PyResult<Array>>;
        let floats: [Copy; 4] = [copied::<f32>, copied::<f64>, copied::<Complex32>, copied::<Complex64>];
        let unsigned: [Copy; 5] = [copied::<bool>, copied::<u8>, copied::<u16>, copied::<u32>, copied::<u64>];
        let signed: [Copy; 4] = [copied::<i8>, copied::<i16>, copied::<i32>, copied::<i64>];
        let array = floats.iter().chain(&unsigned).chain(&signed).find_map(|copy| copy(&object));
        array.ok_or_else(|| PyTypeError::new_err("this is no NumPy array of numbers"))?.map(Self)
    }
}

impl<'py> IntoPyObject<'py> for Crossing {
    type Target = PyAny;
    type Output = Bound<'py, PyAny>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        fn shaped<'py, T: numpy::Element + Send>(
            py: Python<'py>,
            array: &Array,
            values: fn(&Array) -> Vec<T>,
        ) -> PyResult<Bound<'py, PyAny>> {
            Ok(py.detach(|| values(array)).into_pyarray(py).reshape(array.shape())?.into_any())
        }
        let Self(array) = &self;
        match (array.is_complex(), array.is_double()) {
            (false, false) => shaped(py, array, Array::to_real),
            (false, true) => shaped(py, array, |array| array.to_complex64().iter().map(|value| value.re).collect()),
            (true, false) => shaped(py, array, Array::to_complex),
            (true, true) => shaped(py, array, Array::to_complex64),
        }
    }
}
