//! The `[solver]` and `[prior]` sections, as far as all models read them alike.

use toml::Value;

use crate::error::{Result, refuse};
use crate::job::{Keys, Range};
use crate::solve::{Denoiser, Memory};

/// The keys of one stage, and of its prior: the job's, overridden by the stage's own.
#[derive(Clone)]
pub struct StageKeys {
    pub solver: Keys,
    pub prior: Keys,
    /// Whether the job names the algorithm, and so gets that iteration and nothing more.
    pub explicit: bool,
}

impl StageKeys {
    /// Fills in a key of a recipe, unless the job states it.
    pub fn suggest(&mut self, key: &str, value: impl Into<Value>) {
        let (section, key) = key.strip_prefix("prior.").map_or((&mut self.solver, key), |key| (&mut self.prior, key));
        section.table.entry(key).or_insert(value.into());
    }

    /// Turns this into one stage for each share of `iterations`, or of the job's own count.
    pub fn split(mut self, iterations: usize, shares: &[usize]) -> Result<Vec<Self>> {
        let total = Counts::read(&mut self.solver.clone(), iterations)?.iterations;
        let whole = shares.iter().sum::<usize>();
        let end = |count: usize| (total * shares[..count].iter().sum::<usize>()).div_ceil(whole);
        let stage = |index: usize| {
            self.solver.put("iterations", (end(index + 1) - end(index)) as i64);
            let stage = self.clone();
            self.solver.table.remove("init");
            stage
        };
        Ok((0..shares.len()).map(stage).collect())
    }
}

/// Where the resolved job keeps a weight that stage `index` of `count` chooses as it starts.
pub fn chosen_key(index: usize, count: usize, weight: &str) -> String {
    if count == 1 { format!("prior.{weight}") } else { format!("solver.{index}.prior.{weight}") }
}

pub fn stage_keys(root: &Keys) -> Result<Vec<StageKeys>> {
    let common = root.section("prior")?;
    let stage = |(index, mut solver): (usize, Keys)| {
        let own = solver.section("prior")?;
        let mut prior = common.clone();
        if solver.table.remove("prior").is_some() {
            prior.name = own.name;
            prior.table.extend(own.table);
        }
        if index > 0 && solver.has("init") {
            return Err(
                solver.fault("init", "a later stage starts from the one before; give init in the first stage only")
            );
        }
        Ok(StageKeys { explicit: solver.has("algorithm"), solver, prior })
    };
    root.sections("solver")?.into_iter().enumerate().map(stage).collect()
}

/// Writes the stages back into the job, with one `[prior]` if they all have the same.
pub fn attach_stages(root: &mut Keys, mut stages: Vec<StageKeys>) {
    let undecided = stages.len() > 1 && stages[0].prior.table.values().any(|value| value.as_str() == Some("auto"));
    if !undecided && stages.iter().all(|stage| stage.prior.table == stages[0].prior.table) {
        root.attach("prior", stages[0].prior.clone());
    } else {
        root.table.remove("prior");
        stages.iter_mut().for_each(|stage| stage.solver.attach("prior", stage.prior.clone()));
    }
    root.table.remove("solver");
    match &stages[..] {
        [only] => root.attach("solver", only.solver.clone()),
        _ => root.attach_all("solver", stages.into_iter().map(|stage| stage.solver).collect()),
    }
}

/// The keys that count and stop iterations.
#[derive(Clone, Copy)]
pub struct Counts {
    pub iterations: usize,
    pub tolerance: f64,
    pub seed: u64,
}

impl Counts {
    pub fn read(solver: &mut Keys, iterations: usize) -> Result<Self> {
        let seed = solver.get("seed", |seed| Keys::as_count(seed, 0..=1 << 52))?.unwrap_or(0) as u64;
        let iterations = solver.count_or("iterations", iterations, 0..=10_000_000)?;
        Ok(Self { iterations, seed, tolerance: solver.number_or("tolerance", 0.0, Range::NotNegative)? })
    }
}

/// `subiterations` and `warm_start`.
pub fn read_subiterations(solver: &mut Keys, default: usize) -> Result<(usize, bool)> {
    Ok((solver.count_or("subiterations", default, 1..=1000)?, solver.flag_or("warm_start", false)?))
}

/// `denoiser = true` takes the function that came with the job, and counts as naming a weight.
pub fn read_denoiser(prior: &mut Keys, reading: &super::Reading) -> Result<Option<Denoiser>> {
    if !prior.has("denoiser") || !prior.flag_or("denoiser", false)? {
        return Ok(None);
    }
    prior.table.entry("tv").or_insert(0.0.into());
    reading
        .denoiser
        .clone()
        .map(Some)
        .ok_or_else(|| prior.fault("denoiser", "it needs a function: call phasecube.run(job, denoiser=…) from Python"))
}

/// A weight that goes from `start` to `end` over a stage.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Schedule {
    pub start: f64,
    pub end: f64,
}

impl Schedule {
    pub fn constant(weight: f64) -> Self {
        Self { start: weight, end: weight }
    }

    /// At iteration `i` of `iterations`, counted from 1.
    pub fn at(self, i: usize, iterations: usize) -> f64 {
        self.end + (self.start - self.end) / (1.0 + (10.0 * (2.0 * i as f64 / iterations.max(1) as f64 - 0.5)).exp())
    }

    pub fn is_zero(self) -> bool {
        self == Self::constant(0.0)
    }
}

#[derive(Clone)]
pub enum Weight {
    Stated(Schedule),
    /// The stage chooses it as it starts, and notes it in its memory under this key of the job.
    Chosen(String),
}

impl Weight {
    pub fn get(&self, memory: &Memory) -> Schedule {
        match self {
            Self::Stated(schedule) => *schedule,
            Self::Chosen(key) => Schedule { start: memory[key][0], end: memory[key][memory[key].len() - 1] },
        }
    }

    pub fn is_zero(&self) -> bool {
        matches!(self, Self::Stated(schedule) if schedule.is_zero())
    }

    pub fn key(&self) -> Option<&String> {
        if let Self::Chosen(key) = self { Some(key) } else { None }
    }
}

impl From<Schedule> for Value {
    fn from(Schedule { start, end }: Schedule) -> Self {
        if start == end { start.into() } else { vec![start, end].into() }
    }
}

/// Reads a prior's weights; `None` is `"auto"`. Those left out are automatic, or 0 once any is given a number.
pub fn read_weights<const N: usize>(prior: &mut Keys, names: [&str; N]) -> Result<[Option<Schedule>; N]> {
    let default = if names.iter().any(|name| prior.has(name)) { Value::from(0.0) } else { "auto".into() };
    let number = |value: &Value| Range::NotNegative.check(Keys::as_number(value)?);
    let mut weights = [None; N];
    for (weight, name) in weights.iter_mut().zip(names) {
        *weight = prior.get_or(name, default.clone(), |value| match value {
            Value::String(word) if word == "auto" => Ok(None),
            Value::Array(ends) if ends.len() == 2 => {
                Ok(Some(Schedule { start: number(&ends[0])?, end: number(&ends[1])? }))
            }
            Value::Integer(_) | Value::Float(_) => Ok(Some(Schedule::constant(number(value)?))),
            _ => refuse!("{value} is not a number, [start, end] or \"auto\""),
        })?;
    }
    Ok(weights)
}

/// To three digits, which is all that a chosen weight deserves, and which hides the last bits of any one device.
pub fn rounded(weight: f64) -> f64 {
    format!("{weight:.2e}").parse().unwrap_or(weight)
}
