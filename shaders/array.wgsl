// Reaches one array, or one page of it (see pages.wgsl). WebGPU makes any index safe, so a kernel may load where it
// will not use the value, and saves a branch.

@group(0) @binding($BINDING) var<storage, $ACCESS> $NAME_page: array<$TYPE>;

fn index_$NAME(frame: u32, y: u32, x: u32) -> u32 {
    return (frame * word($START + 1u) - word($START) * $LINE) + y * $PITCH + x;
}

fn load_$NAME(frame: u32, y: u32, x: u32) -> vec2f {
    let value = $NAME_page[index_$NAME(frame, y, x)];
    return $WIDENED;
}

// If written:
fn store_$NAME(frame: u32, y: u32, x: u32, value: vec2f) {
    $NAME_page[index_$NAME(frame, y, x)] = $NARROWED;
}
