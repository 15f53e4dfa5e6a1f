// The transform of an even length in registers, from those of its even and its odd elements. Where half the length is
// odd, the odd elements are counted from the middle, and then need no roots (Good and Thomas).
fn $SELF(x: array<vec2f, $RADIX>) -> array<vec2f, $RADIX> {
    const roots = array($ROOTS);
    const coprime = $HALF % 2u == 1u;
    var even: array<vec2f, $HALF>;
    var odd: array<vec2f, $HALF>;
    for (var j = 0u; j < $HALF; j++) { // unroll
        even[j] = x[2u * j];
        odd[j] = x[(2u * j + select(1u, $HALF, coprime)) % $RADIX];
    }
    even = $DFT(even);
    odd = $DFT(odd);
    var y: array<vec2f, $RADIX>;
    for (var k = 0u; k < $HALF; k++) { // unroll
        var turned = odd[k];
        if coprime || k == 0u {
            turned *= select(1.0, -1.0, k % 2u == 1u);
        } else if 2u * k == $HALF {
            turned = vec2f(turned.y, -turned.x);
        } else {
            turned = times(turned, roots[k]);
        }
        y[k] = even[k] + turned;
        y[k + $HALF] = even[k] - turned;
    }
    return y;
}
