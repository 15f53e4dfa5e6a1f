// Reaches an array that is larger than a binding. It is cut into pages, each a band of rows or of columns through all
// frames. A dispatch binds the pages that it needs, and two words of `params` give the line at which the first one
// starts, and the elements in a frame of a page.

@group(0) @binding($BINDING) var<storage, $ACCESS> $NAME_page_$PAGE: array<$TYPE>; // for each page

// The page, and the index within it.
fn place_$NAME(frame: u32, y: u32, x: u32) -> vec2u {
    var at = vec2u(x, y);
    at.$ALONG -= word($START);
    let page = at.$ALONG / $SPAN;
    at.$ALONG -= page * $SPAN;
    return vec2u(page, frame * word($START + 1u) + at.y * $PITCH + at.x);
}

// The other pages are read at their first element, which stays in the cache. Some compilers stall on a branch for each.
fn load_$NAME(frame: u32, y: u32, x: u32) -> vec2f {
    let at = place_$NAME(frame, y, x);
    var value = $TYPE();
    value = select(value, $NAME_page_$PAGE[select(0u, at.y, at.x == $PAGE)], at.x == $PAGE); // for each page
    return $WIDENED;
}

// If written:
fn store_$NAME(frame: u32, y: u32, x: u32, value: vec2f) {
    let at = place_$NAME(frame, y, x);
    if at.x == $PAGE { $NAME_page_$PAGE[at.y] = $NARROWED; } // for each page
}
