// Which item of a sweep a workgroup has, and so which frames it means.

// Made in f64 on the host: twiddles, chirps and shift ramps; also lists of items, frames and scalars.
@group(0) @binding(2) var<storage, read> tables: array<vec2f>;

var<private> item: u32;
// Its work plane and its copy of each stash.
var<private> slot: u32;
var<private> frames: array<u32, $VIEWS>;

fn find_item(group: u32) {
    let entry = vec2u(tables[params.list + group]);
    item = entry.x;
    slot = entry.y;
    $FRAMES
}
