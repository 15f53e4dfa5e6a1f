// Trilinear resampling of a volume, for each of several linear maps; or the adjoint of that, summed over the maps. The
// adjoint gathers too, from the few elements that can have been drawn from its own.

const SIZE = vec3f(f32($FRAMES), f32($HEIGHT), f32($WIDTH));
const CENTRE = (SIZE - 1.0) / 2.0;
const SAME = mat3x3f(1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0);

fn column_at(first: u32) -> vec3f {
    return vec3f(host_input(first), host_input(first + 3u), host_input(first + 6u));
}

fn map_of(item: u32) -> mat3x3f {
    let first = $FIRST + 9u * item;
    return mat3x3f(column_at(first), column_at(first + 1u), column_at(first + 2u));
}

// Division need not be exact, and a map that leaves x alone is to gather from one column only.
fn over(row: vec3f, divisor: f32) -> vec3f {
    return select(row / divisor, vec3f(1.0), row == vec3f(divisor));
}

fn inverse_of(map: mat3x3f) -> mat3x3f {
    let last = cross(map[0], map[1]);
    let volume = dot(last, map[2]);
    return transpose(mat3x3f(over(cross(map[1], map[2]), volume), over(cross(map[2], map[0]), volume), over(last, volume)));
}

fn tent(offset: vec3f) -> f32 {
    let share = max(1.0 - abs(offset), vec3f());
    return share.x * share.y * share.z;
}

// Sums over the elements within `reach` of `centre`, each weighted by how near `map` takes it to `aim`.
fn gather(first_frame: u32, centre: vec3f, reach: vec3f, map: mat3x3f, aim: vec3f) -> f32 {
    let low = vec3u(max(floor(centre - reach) + 1.0, vec3f()));
    let end = vec3u(clamp(ceil(centre + reach), vec3f(), SIZE));
    var total = 0.0;
    for (var frame = low.x; frame < end.x; frame++) {
        for (var y = low.y; y < end.y; y++) {
            for (var x = low.z; x < end.z; x++) {
                total += tent(map * (vec3f(vec3u(frame, y, x)) - CENTRE) + CENTRE - aim) * load_source(first_frame + frame, y, x).x;
            }
        }
    }
    return total;
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) local: u32) {
    let y = params.first + group.x;
    for (var frame = group.z; frame < $FRAMES; frame += groups.z) {
        for (var x = group.y * 64u + local; x < $WIDTH; x += groups.y * 64u) {
            let here = vec3f(vec3u(frame, y, x));
            var total = 0.0;
            for (var item = 0u; item < word(0u); item++) {
                let map = map_of(item);
                if $ADJOINT {
                    let back = inverse_of(map);
                    total += gather(item * $FRAMES, back * (here - CENTRE) + CENTRE, abs(back[0]) + abs(back[1]) + abs(back[2]), map, here);
                } else {
                    let place = map * (here - CENTRE) + CENTRE;
                    store_result(item * $FRAMES + frame, y, x, vec2f(gather(0u, place, vec3f(1.0), SAME, place), 0.0));
                }
            }
            if $ADJOINT {
                store_result(frame, y, x, load_result(frame, y, x) + total);
            }
        }
    }
}
