// Writes `base + scale · field`. At the end of an adjoint path this is the gradient step.
fn $SELF(value: vec2f, y: u32, x: u32) -> vec2f {
    store_$TO($FRAME, y, x, $BASE + $SCALE * value);
    return value;
}
