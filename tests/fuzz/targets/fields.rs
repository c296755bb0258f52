#![no_main]

use std::sync::LazyLock;

use cloister_api::http::sandboxes::CreateSandbox;
use cloister_wire::fields::{Shape, Warnings, parse};
use serde_json::Value;

static SHAPE: LazyLock<Shape> = LazyLock::new(Shape::of::<CreateSandbox>);

libfuzzer_sys::fuzz_target!(|json: &[u8]| {
    let Ok(mut value) = parse(json) else { return };
    assert_eq!(serde_json::from_slice::<Value>(json).ok().as_ref(), Some(&value));
    let mut warnings = Warnings::default();
    if SHAPE.conform(&mut value, &mut warnings).is_ok() {
        // What has been respelled once stays as it is.
        let mut again = value.clone();
        assert_eq!(SHAPE.conform(&mut again, &mut Warnings::default()), Ok(()));
        assert_eq!(again, value);
    }
    let header = warnings.headers().join(", ");
    assert!(header.bytes().all(|byte| matches!(byte, b' '..=b'~')));
    assert_eq!(Warnings::read_header(&header), warnings.texts());
});
