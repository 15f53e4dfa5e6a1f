// The transform of an odd length in registers. Elements j and radix − j share a cosine and have opposite sines.
fn $SELF(x: array<vec2f, $RADIX>) -> array<vec2f, $RADIX> {
    const roots = array($ROOTS);
    var y = x;
    var folded = x;
    for (var j = 1u; j < $UPPER; j++) { // unroll
        folded[j] = x[j] + x[$RADIX - j];
        folded[$RADIX - j] = x[j] - x[$RADIX - j];
        y[0] += folded[j];
    }
    for (var k = 1u; k < $UPPER; k++) { // unroll
        var cosines = x[0];
        var sines = vec2f();
        for (var j = 1u; j < $UPPER; j++) { // unroll
            cosines += folded[j] * roots[j * k % $RADIX].x;
            sines += folded[$RADIX - j] * roots[j * k % $RADIX].y;
        }
        y[k] = cosines + vec2f(-sines.y, sines.x);
        y[$RADIX - k] = cosines - vec2f(-sines.y, sines.x);
    }
    return y;
}
