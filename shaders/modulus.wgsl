// What the projection onto the measured modulus would take away from the field, weighted. Zero stays zero.
fn $SELF(value: vec2f, y: u32, x: u32) -> vec2f {
    let amplitude = $AMPLITUDE.x;
    let weight = $WEIGHTS.x;
    return value * (weight * (1.0 - amplitude * inverseSqrt(dot(value, value) + 1e-30)));
}
