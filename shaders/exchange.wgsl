// Rearranges a line among its invocations in any way, in as many rounds as it takes to pass it through workgroup memory.
// Rolling, binning and repeating are only a matter of which elements are fetched. Whatever a round does not carry goes
// to one spare place after its span.
fn $SELF() {
    var next: array<vec2f, $NEXT>;
    for (var round = 0u; round < $ROUNDS; round++) { $UNROLL_ROUNDS
        let start = round * $SPAN;
        workgroupBarrier();
        for (var b = 0u; b < $OLD_EACH; b++) { $UNROLL
            let j = thread + b * THREADS;
            let first = position(j, $OLD_STRIDE, $OLD_RADIX * $OLD_STRIDE, $OLD_COUNT) - start;
            for (var q = 0u; q < $OLD_RADIX; q++) { // unroll
                let index = select($SPAN, min(first + q * $OLD_STRIDE, $SPAN), j < $OLD_COUNT);
                window[in_window(index, $SPAN + 1u)] = held[b * $OLD_RADIX + q];
            }
        }
        workgroupBarrier();
        for (var b = 0u; b < $EACH; b++) { $UNROLL
            for (var q = 0u; q < $RADIX; q++) { // unroll
                let i = thread + b * THREADS + q * $COUNT;
                for (var term = 0u; term < $TERMS; term++) { // unroll
                    let index = ($SOURCE) + $START - start;
                    next[b * $RADIX + q] += select(vec2f(), window[in_window(index, $SPAN + 1u)], index < $SPAN);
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
