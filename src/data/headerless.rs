//! `data.raw`: the shape and type of frames in a file that does not state them.

use toml::{Table, Value};

use crate::base::{Plane, Result, limits, refuse};
use crate::io::{ElementType, Headerless};
use crate::job::{Count, Form, Words, missing};

const TYPES: Words<(char, usize)> = Words(&[
    ("uint8", ('u', 1)),
    ("uint16", ('u', 2)),
    ("uint32", ('u', 4)),
    ("int8", ('i', 1)),
    ("int16", ('i', 2)),
    ("int32", ('i', 4)),
    ("float32", ('f', 4)),
    ("float64", ('f', 8)),
    ("complex64", ('c', 8)),
    ("complex128", ('c', 16)),
]);
const ORDERS: Words<bool> = Words(&[("little", false), ("big", true)]);
const KEYS: [&str; 6] = ["width", "height", "type", "byte_order", "offset", "gap"];

pub struct Raw;

impl Form<Headerless> for Raw {
    fn parse(&self, value: &Value) -> Result<Headerless> {
        let Some(table) = value.as_table() else {
            refuse!("write it as {{ width = 640, height = 480, type = \"uint16\" }}")
        };
        if let Some(key) = table.keys().find(|key| !KEYS.contains(&key.as_str())) {
            refuse!("it has no key {key}; it has {}", KEYS.join(", "));
        }
        let needed = |key: &str, example| table.get(key).ok_or_else(|| missing(key, example));
        let side = |key| Count(1, limits::SIDE).read(needed(key, "640")?, key);
        let bytes = |key| table.get(key).map_or(Ok(0), |value| Count(0, 1 << 30).read(value, key));
        let (kind, size) = TYPES.read(needed("type", "\"uint16\"")?, "type")?;
        let big_endian = table.get("byte_order").map_or(Ok(false), |order| ORDERS.read(order, "byte_order"))?;
        Ok(Headerless {
            plane: Plane::new(side("height")?, side("width")?),
            element: ElementType { kind, bytes: size, big_endian },
            offset: bytes("offset")? as u64,
            gap: bytes("gap")? as u64,
        })
    }

    fn write(&self, &Headerless { plane, element, offset, gap }: &Headerless) -> Value {
        let [width, height, offset, gap] = [plane.w as i64, plane.h as i64, offset as i64, gap as i64].map(Value::from);
        let values = [
            width,
            height,
            TYPES.write(&(element.kind, element.bytes)),
            ORDERS.write(&element.big_endian),
            offset,
            gap,
        ];
        Table::from_iter(KEYS.map(String::from).into_iter().zip(values)).into()
    }
}
