// Multiplies by a transfer function or a mask, or by its conjugate on the way back.
fn $SELF(value: vec2f, y: u32, x: u32) -> vec2f {
    let factor = $TABLE;
    return times(value, vec2f(factor.x, select(factor.y, -factor.y, $CONJUGATE)));
}
