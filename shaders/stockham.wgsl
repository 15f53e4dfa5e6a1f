// One level of a Stockham transform. Butterfly j takes elements j + q · count, and its results belong a
// stride apart from its `position`, where the stride is the product of the earlier radices. After the last level the
// line is in natural order. An inverse level is a forward one with the real and imaginary parts exchanged.
fn $SELF() {
    for (var b = 0u; b < $EACH; b++) { $UNROLL
        let turn = (thread + b * THREADS) % $STRIDE;
        var x: array<vec2f, $RADIX>;
        for (var q = 0u; q < $RADIX; q++) { // unroll
            x[q] = held[b * $RADIX + q].$PARTS;
            if q > 0u && $STRIDE > 1u {
                x[q] = times(x[q], tables[$TWIDDLES + q * $STRIDE + turn]);
            }
        }
        let y = $DFT(x);
        for (var q = 0u; q < $RADIX; q++) { // unroll
            held[b * $RADIX + q] = y[q].$PARTS;
        }
    }
}
