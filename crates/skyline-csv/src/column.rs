//! Settles how a column is read.

use std::sync::Arc;

use arrow_schema::{DataType, Schema, SchemaRef, TimeUnit};

use crate::cell::{DateOrder, Decimal};
use crate::layout::{Layout, distinct_names};
use crate::options::Wanted;
use crate::profile::{Profile, Reading};
use crate::records::Field;
use crate::{Error, Options};

#[derive(Debug, Clone)]
pub(crate) struct Column {
    pub(crate) name: String,
    pub(crate) data_type: DataType,
    pub(crate) decimal: Decimal,
    pub(crate) dates: DateOrder,
    /// Why it cannot be read until the user says more. Other columns can.
    pub(crate) doubt: Option<String>,
}

/// What the file as a whole suggests, for a column that does not settle it.
struct Habits {
    decimal: Option<Decimal>,
    dates: Option<DateOrder>,
    delimiter: u8,
}

impl Habits {
    fn of(profiles: &[Profile], delimiter: u8) -> Self {
        Self {
            decimal: unanimous(profiles, [Decimal::Point, Decimal::Comma], Reading::Number),
            dates: unanimous(
                profiles,
                [DateOrder::DayFirst, DateOrder::MonthFirst],
                Reading::Moment,
            ),
            delimiter,
        }
    }
}

/// Those of the two that `profile` allows.
fn allowed<T: Copy>(profile: &Profile, both: [T; 2], reading: fn(T) -> Reading) -> Vec<T> {
    both.into_iter()
        .filter(|&one| profile.has_values && profile.evidence(reading(one)).is_some())
        .collect()
}

/// The one that some column insists on, unless another insists on the other.
fn unanimous<T: Copy + PartialEq>(
    profiles: &[Profile],
    both: [T; 2],
    reading: fn(T) -> Reading,
) -> Option<T> {
    let insisted: Vec<T> = profiles
        .iter()
        .map(|profile| allowed(profile, both, reading))
        .filter(|allowed| allowed.len() == 1)
        .flatten()
        .collect();
    insisted
        .first()
        .copied()
        .filter(|first| insisted.iter().all(|other| other == first))
}

impl Column {
    /// Those of the table in `file`.
    pub(crate) fn all(
        file: &str,
        layout: &Layout,
        profiles: &[Profile],
        options: &Options,
    ) -> Result<Vec<Self>, Error> {
        // A delimiter at the end of each line makes no column.
        let in_use = (layout.names.iter().zip(profiles))
            .rposition(|(name, profile)| !name.is_empty() || profile.has_text);
        let names = distinct_names(&layout.names[..=in_use.unwrap_or(0)]);
        let is_known = |given: &String| {
            given == "*" || names.iter().any(|name| name.eq_ignore_ascii_case(given))
        };
        if let Some((unknown, _)) = options.types.iter().find(|(given, _)| !is_known(given)) {
            return Err(Error::in_file(
                file,
                format!("it has no column {unknown}, only {}", names.join(", ")),
            ));
        }
        let habits = Habits::of(profiles, layout.dialect.delimiter);
        Ok(names
            .into_iter()
            .zip(profiles)
            .map(|(name, profile)| Self::of(name, profile, &habits, options))
            .collect())
    }

    pub(crate) fn schema(columns: &[Self]) -> SchemaRef {
        let field = |own: &Self| arrow_schema::Field::new(&own.name, own.data_type.clone(), true);
        Arc::new(Schema::new(Vec::from_iter(columns.iter().map(field))))
    }

    /// An error if it can be read in two ways.
    pub(crate) fn check(&self, file: &str) -> Result<(), Error> {
        match &self.doubt {
            Some(doubt) => Err(Error::in_file(
                file,
                format!("in the column {}, {doubt}", self.name),
            )),
            None => Ok(()),
        }
    }

    /// Why `cell` cannot be read.
    pub(crate) fn misfit(&self, cell: Field) -> String {
        format!(
            "'{}' in the column {} is no {}",
            cell.value(),
            self.name,
            type_name(&self.data_type)
        )
    }

    fn of(name: String, profile: &Profile, habits: &Habits, options: &Options) -> Self {
        let mut column = Self {
            name,
            data_type: DataType::Utf8View,
            decimal: options.decimal.unwrap_or(Decimal::Point),
            dates: options.dates.unwrap_or(DateOrder::DayFirst),
            doubt: None,
        };
        let wanted = options.type_of(&column.name);
        match profile.reading().filter(|_| wanted != Some(Wanted::Text)) {
            Some(Reading::Number(_)) if !profile.has_codes || wanted.is_some() => {
                column.settle_number(profile, habits, options)
            }
            Some(Reading::Moment(_)) => column.settle_moment(profile, habits, options),
            Some(Reading::Boolean) => column.data_type = DataType::Boolean,
            Some(Reading::Time) => column.data_type = DataType::Time64(TimeUnit::Microsecond),
            _ => column.decimal = options.decimal.or(habits.decimal).unwrap_or(Decimal::Point),
        }
        column.data_type = match wanted {
            Some(Wanted::Boolean) => DataType::Boolean,
            Some(Wanted::Integer) => DataType::Int64,
            Some(Wanted::Double) => DataType::Float64,
            Some(Wanted::Date) => DataType::Date32,
            Some(Wanted::Time) => DataType::Time64(TimeUnit::Microsecond),
            Some(Wanted::Timestamp) if !matches!(column.data_type, DataType::Timestamp(..)) => {
                DataType::Timestamp(TimeUnit::Microsecond, None)
            }
            _ => column.data_type,
        };
        column
    }

    fn settle_number(&mut self, profile: &Profile, habits: &Habits, options: &Options) {
        let allowed = allowed(profile, [Decimal::Point, Decimal::Comma], Reading::Number);
        self.decimal = options.decimal.unwrap_or(allowed[0]);
        if let (None, 2, Some(example)) = (options.decimal, allowed.len(), &profile.two_faced) {
            // Semicolons are the mark of places that write a decimal comma, and dollars of those that do not.
            let is_english =
                example.contains(['$', '£']) || (example.contains('.') && habits.delimiter != b';');
            self.decimal = habits.decimal.unwrap_or(Decimal::Point);
            self.doubt = (habits.decimal.is_none() && !is_english).then(|| {
                format!("{example} can have a fraction or a thousands separator; give read_csv decimal => '.' or decimal => ','")
            });
        }
        self.data_type = match profile.evidence(Reading::Number(self.decimal)) {
            Some(evidence) if evidence.has_detail => DataType::Float64,
            Some(evidence) if evidence.is_huge => DataType::Decimal128(38, 0),
            Some(_) => DataType::Int64,
            None => DataType::Utf8View,
        };
    }

    fn settle_moment(&mut self, profile: &Profile, habits: &Habits, options: &Options) {
        let allowed = allowed(
            profile,
            [DateOrder::DayFirst, DateOrder::MonthFirst],
            Reading::Moment,
        );
        self.dates = options.dates.unwrap_or(allowed[0]);
        // Nobody puts the month first between dots.
        let is_dotted = |example: &&String| {
            example
                .split(' ')
                .next()
                .is_some_and(|date| date.contains('.'))
        };
        if let (None, 2, Some(example)) = (
            options.dates,
            allowed.len(),
            profile
                .two_faced
                .as_ref()
                .filter(|example| !is_dotted(example)),
        ) {
            self.dates = habits.dates.unwrap_or(DateOrder::DayFirst);
            self.doubt = (habits.dates.is_none()).then(|| {
                format!("{example} can start with the day or the month; give read_csv dates => 'dmy' or dates => 'mdy'")
            });
        }
        self.data_type = match profile.evidence(Reading::Moment(self.dates)) {
            Some(evidence) if !evidence.has_detail => DataType::Date32,
            Some(evidence) if !evidence.has_offset => {
                DataType::Timestamp(TimeUnit::Microsecond, None)
            }
            Some(evidence) if !evidence.lacks_offset => {
                DataType::Timestamp(TimeUnit::Microsecond, Some("+00:00".into()))
            }
            _ => DataType::Utf8View,
        };
    }
}

pub(crate) fn type_name(data_type: &DataType) -> &'static str {
    match data_type {
        DataType::Int64 => "bigint",
        DataType::Float64 => "double",
        DataType::Decimal128(..) => "decimal(38)",
        DataType::Boolean => "boolean",
        DataType::Date32 => "date",
        DataType::Timestamp(..) => "timestamp",
        DataType::Time64(_) => "time",
        _ => "text",
    }
}
