//! Chooses a column's type and format, from its profile and the user's options.
//!
//! A *profile* says which *interpretations* (number, date and so on) all of a column's cells allow,
//! with the *evidence* for each. A *format* is a decimal separator, or an order of day and month.

use std::sync::Arc;

use arrow_schema::{DataType, Schema, SchemaRef, TimeUnit};

use crate::cell::{DateOrder, DecimalSeparator};
use crate::layout::{Layout, distinct_names};
use crate::options::DeclaredType;
use crate::profile::{Interpretation, Profile};
use crate::records::Field;
use crate::{Error, Options};

/// A column's name, type and format.
#[derive(Debug, Clone)]
pub(crate) struct Column {
    pub(crate) name: String,
    pub(crate) data_type: DataType,
    pub(crate) decimal: DecimalSeparator,
    pub(crate) dates: DateOrder,
    /// Why the column cannot be read until the user gives an option. Other columns still can.
    pub(crate) ambiguity: Option<String>,
}

/// What the file as a whole suggests, for a column whose cells leave its format open.
struct FileConventions {
    decimal: Option<DecimalSeparator>,
    dates: Option<DateOrder>,
    delimiter: u8,
}

impl FileConventions {
    fn new(profiles: &[Profile], delimiter: u8) -> Self {
        Self {
            decimal: unanimous(profiles, DecimalSeparator::ALL, Interpretation::Number),
            dates: unanimous(profiles, DateOrder::ALL, Interpretation::DateTime),
            delimiter,
        }
    }
}

/// Those of `both` formats that `profile` allows.
fn allowed<T: Copy>(
    profile: &Profile,
    both: [T; 2],
    interpretation: fn(T) -> Interpretation,
) -> Vec<T> {
    both.into_iter()
        .filter(|&one| profile.has_values && profile.evidence(interpretation(one)).is_some())
        .collect()
}

/// The one of `both` formats that some column requires, unless another column requires the other.
fn unanimous<T: Copy + PartialEq>(
    profiles: &[Profile],
    both: [T; 2],
    interpretation: fn(T) -> Interpretation,
) -> Option<T> {
    let allowed = profiles
        .iter()
        .map(|profile| allowed(profile, both, interpretation));
    let mut insisted = allowed.filter(|allowed| allowed.len() == 1).flatten();
    let first = insisted.next()?;
    insisted.all(|other| other == first).then_some(first)
}

impl Column {
    /// The columns of the table in `file`.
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
            let cause = format!("it has no column {unknown}, only {}", names.join(", "));
            return Err(Error::in_file(file, cause));
        }
        let conventions = FileConventions::new(profiles, layout.dialect.delimiter);
        let resolve = |(name, profile)| Self::resolve(name, profile, &conventions, options);
        Ok(names.into_iter().zip(profiles).map(resolve).collect())
    }

    pub(crate) fn schema(columns: &[Self]) -> SchemaRef {
        let field =
            |column: &Self| arrow_schema::Field::new(&column.name, column.data_type.clone(), true);
        Arc::new(Schema::new(Vec::from_iter(columns.iter().map(field))))
    }

    /// An error if the column can be read in two ways.
    pub(crate) fn check(&self, file: &str) -> Result<(), Error> {
        match &self.ambiguity {
            Some(ambiguity) => Err(Error::in_file(
                file,
                format!("in the column {}, {ambiguity}", self.name),
            )),
            None => Ok(()),
        }
    }

    /// Why `cell` cannot be read.
    pub(crate) fn mismatch(&self, cell: Field) -> String {
        format!(
            "'{}' in the column {} is no {}",
            cell.value(),
            self.name,
            type_name(&self.data_type)
        )
    }

    fn resolve(
        name: String,
        profile: &Profile,
        conventions: &FileConventions,
        options: &Options,
    ) -> Self {
        let mut column = Self {
            name,
            data_type: DataType::Utf8View,
            decimal: options.decimal.unwrap_or(DecimalSeparator::Point),
            dates: options.dates.unwrap_or(DateOrder::DayFirst),
            ambiguity: None,
        };
        let declared = options.type_of(&column.name);
        match profile
            .interpretation()
            .filter(|_| declared != Some(DeclaredType::Text))
        {
            // Codes, such as `007`, stay text unless the user gave the column a type.
            Some(Interpretation::Number(_)) if !profile.has_codes || declared.is_some() => {
                column.resolve_number(profile, conventions, options)
            }
            Some(Interpretation::DateTime(_)) => {
                column.resolve_datetime(profile, conventions, options)
            }
            Some(Interpretation::Boolean) => column.data_type = DataType::Boolean,
            Some(Interpretation::Time) => {
                column.data_type = DataType::Time64(TimeUnit::Microsecond)
            }
            _ => {
                column.decimal = options
                    .decimal
                    .or(conventions.decimal)
                    .unwrap_or(DecimalSeparator::Point)
            }
        }
        column.data_type = match declared {
            Some(DeclaredType::Boolean) => DataType::Boolean,
            Some(DeclaredType::Integer) => DataType::Int64,
            Some(DeclaredType::Double) => DataType::Float64,
            Some(DeclaredType::Date) => DataType::Date32,
            Some(DeclaredType::Time) => DataType::Time64(TimeUnit::Microsecond),
            Some(DeclaredType::Timestamp)
                if !matches!(column.data_type, DataType::Timestamp(..)) =>
            {
                DataType::Timestamp(TimeUnit::Microsecond, None)
            }
            _ => column.data_type,
        };
        column
    }

    fn resolve_number(
        &mut self,
        profile: &Profile,
        conventions: &FileConventions,
        options: &Options,
    ) {
        let allowed = allowed(profile, DecimalSeparator::ALL, Interpretation::Number);
        self.decimal = options.decimal.unwrap_or(allowed[0]);
        if let (None, 2, Some(example)) = (options.decimal, allowed.len(), &profile.ambiguous_cell)
        {
            // Semicolons are the mark of places that write a decimal comma, and dollars of those
            // that do not.
            let is_english = example.contains(['$', '£'])
                || (example.contains('.') && conventions.delimiter != b';');
            self.decimal = conventions.decimal.unwrap_or(DecimalSeparator::Point);
            self.ambiguity = (conventions.decimal.is_none() && !is_english).then(|| {
                format!("{example} can have a fraction or a thousands separator; give read_csv decimal => '.' or decimal => ','")
            });
        }
        // The detail of a number is a fraction. A huge one is whole, but beyond 64 bits.
        self.data_type = match profile.evidence(Interpretation::Number(self.decimal)) {
            Some(evidence) if evidence.has_detail => DataType::Float64,
            Some(evidence) if evidence.is_huge => DataType::Decimal128(38, 0),
            Some(_) => DataType::Int64,
            None => DataType::Utf8View,
        };
    }

    fn resolve_datetime(
        &mut self,
        profile: &Profile,
        conventions: &FileConventions,
        options: &Options,
    ) {
        let allowed = allowed(profile, DateOrder::ALL, Interpretation::DateTime);
        self.dates = options.dates.unwrap_or(allowed[0]);
        // Nobody puts the month first between dots.
        let is_undotted =
            |example: &&String| !example.split(' ').take(1).any(|date| date.contains('.'));
        let example = profile.ambiguous_cell.as_ref().filter(is_undotted);
        if let (None, 2, Some(example)) = (options.dates, allowed.len(), example) {
            self.dates = conventions.dates.unwrap_or(DateOrder::DayFirst);
            self.ambiguity = (conventions.dates.is_none()).then(|| {
                format!("{example} can start with the day or the month; give read_csv dates => 'dmy' or dates => 'mdy'")
            });
        }
        // The detail of a date is a time of day. A mix of times with and without offsets stays
        // text.
        self.data_type = match profile.evidence(Interpretation::DateTime(self.dates)) {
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
