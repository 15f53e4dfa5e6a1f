// Bilinear resampling of a volume across its frames and rows, for each of several linear maps; or the adjoint of that,
// summed over the maps. The adjoint gathers too, from the few elements that can have been drawn from its own.

const SIZE = vec2f(f32($FRAMES), f32($HEIGHT));
const CENTRE = (SIZE - 1.0) / 2.0;

fn map_of(item: u32) -> mat2x2f {
    let first = $FIRST + 4u * item;
    return mat2x2f(host_input(first), host_input(first + 2u), host_input(first + 1u), host_input(first + 3u));
}

fn tent(offset: vec2f) -> f32 {
    let share = max(1.0 - abs(offset), vec2f());
    return share.x * share.y;
}

// Sums over the elements within `reach` of `centre`, each weighted by how near `map` takes it to `aim`.
fn gather(first_frame: u32, x: u32, centre: vec2f, reach: vec2f, map: mat2x2f, aim: vec2f) -> f32 {
    let low = vec2u(max(floor(centre - reach) + 1.0, vec2f()));
    let end = vec2u(clamp(ceil(centre + reach), vec2f(), SIZE));
    var total = 0.0;
    for (var frame = low.x; frame < end.x; frame++) {
        for (var y = low.y; y < end.y; y++) {
            total += tent(map * (vec2f(f32(frame), f32(y)) - CENTRE) + CENTRE - aim) * load_source(first_frame + frame, y, x).x;
        }
    }
    return total;
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) local: u32) {
    let y = params.first + group.x;
    for (var frame = group.z; frame < $FRAMES; frame += groups.z) {
        let here = vec2f(f32(frame), f32(y));
        for (var x = group.y * 64u + local; x < $WIDTH; x += groups.y * 64u) {
            var total = 0.0;
            for (var item = 0u; item < $COUNT; item++) {
                let map = map_of(item);
                if $ADJOINT {
                    let back = mat2x2f(map[1].y, -map[0].y, -map[1].x, map[0].x) * (1.0 / determinant(map));
                    total += gather(item * $FRAMES, x, back * (here - CENTRE) + CENTRE, abs(back[0]) + abs(back[1]), map, here);
                } else {
                    let place = map * (here - CENTRE) + CENTRE;
                    let value = gather(0u, x, place, vec2f(1.0), mat2x2f(1.0, 0.0, 0.0, 1.0), place);
                    store_result(item * $FRAMES + frame, y, x, vec2f(value, 0.0));
                }
            }
            if $ADJOINT {
                store_result(frame, y, x, load_result(frame, y, x) + total);
            }
        }
    }
}
