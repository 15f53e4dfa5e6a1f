//! An off-axis job as the user states it. `docs/offaxis.md` says what each key means.

use crate::base::limits;
use crate::job::{Count, Length, Nested, Number, OrWord, WordOr, section};
use crate::models::common::{CountKeys, CropKeys};
use crate::optics::InstrumentKeys;
use crate::optics::offaxis::{BandKeys, HologramKeys, Sideband};

section! {
    pub struct Keys {
        data: HologramKeys = Nested,
        optics: OpticsKeys = Nested,
        sample: SampleKeys = Nested,
        solver: CountKeys = Nested,
        output: CropKeys = Nested,
    }
}

section! {
    pub struct OpticsKeys(instrument: InstrumentKeys, band: BandKeys) {
        sideband: Sideband = Sideband::WORDS,
        focus: OrWord<f64> = WordOr("auto", Length(Number::Finite)),
    }
}

section! {
    pub struct SampleKeys {
        window: usize = Count(1, limits::FRAMES),
    }
}
