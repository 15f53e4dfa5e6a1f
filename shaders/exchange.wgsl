// Rearranges a line among its invocations, in as many rounds as it takes to pass it through workgroup memory.
// Cropping, padding, rolling, binning and repeating are only a matter of which elements are fetched.
fn $SELF() {
    var next: array<vec2f, $NEXT>;
    for (var start = 0u; start < $LENGTH; start += SPAN) { $ROUNDS
        workgroupBarrier();
        for (var b = 0u; b < $OLD_EACH; b++) { $UNROLL
            let j = thread + b * THREADS;
            for (var q = 0u; q < $OLD_RADIX; q++) { // unroll
                let index = position(j, q, $OLD_RADIX, $OLD_STRIDE) + $OFFSET - start;
                if j < $OLD_COUNT && index < SPAN {
                    window[in_window(index)] = held[b * $OLD_RADIX + q];
                }
            }
        }
        workgroupBarrier();
        for (var b = 0u; b < $EACH; b++) { $UNROLL
            for (var q = 0u; q < $RADIX; q++) { // unroll
                let i = thread + b * THREADS + q * $COUNT;
                for (var term = 0u; term < $TERMS; term++) { // unroll
                    let index = $SOURCE;
                    if index - $LOW < $PRESENT && index - start < SPAN {
                        next[b * $RADIX + q] += window[in_window(index - start)];
                    }
                }
            }
        }
    }
    for (var b = 0u; b < $EACH; b++) { $UNROLL
        for (var q = 0u; q < $RADIX; q++) { // unroll
            held[b * $RADIX + q] = next[b * $RADIX + q];
        }
    }
}
