//! Settings that are arrays of tables, such as `[[rules]]`. A mistake in one is reported with its line.

use std::collections::BTreeMap;
use std::sync::Arc;

use engine::access::Mistake;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::spelling::Spelling;

#[derive(Clone, Debug, Default)]
pub struct Tables {
    pub name: String,
    tables: Vec<Table>,
}

#[derive(Clone, Debug)]
pub struct Table {
    /// From 1.
    pub number: usize,
    /// There is none outside a file.
    pub line: Option<usize>,
    fields: BTreeMap<String, Field>,
}

#[derive(Clone, Debug)]
struct Field {
    line: Option<usize>,
    /// Where its key is in the text.
    offset: usize,
    /// If it is a string, and if it is a table.
    text: Option<String>,
    table: Option<Table>,
}

impl Tables {
    /// `text` is all of a file that is well-formed.
    pub fn of_file(name: &str, text: &str) -> Result<Self, String> {
        let file = DeTable::parse(text).map_err(|error| error.message().to_owned())?;
        let line = |offset: usize| Some(text[..offset].matches('\n').count() + 1);
        file.get_ref().get(name).map_or_else(|| Ok(Self::default()), |array| Self::of(name, array, &line))
    }

    /// `value` is an array of inline tables.
    pub fn of_value(name: &str, value: &str) -> Result<Self, String> {
        Self::of(name, &DeValue::parse(value).map_err(|error| error.message().to_owned())?, &|_| None)
    }

    fn of(
        name: &str,
        array: &Spanned<DeValue>,
        line: &dyn Fn(usize) -> Option<usize>,
    ) -> Result<Self, String> {
        let misshapen =
            || format!("{}each of the {name} is a table, under `[[{name}]]`", at(line(array.span().start)));
        let mut tables = Vec::new();
        for table in array.get_ref().as_array().ok_or_else(misshapen)? {
            let fields = fields_of(table.get_ref().as_table().ok_or_else(misshapen)?, line);
            tables.push(Table { number: tables.len() + 1, line: line(table.span().start), fields });
        }
        Ok(Self { name: name.to_owned(), tables })
    }

    /// Has `read` make something of each table, all of whose fields must be strings under these `keys`. A key that
    /// ends in `.*` is for a table of tables instead.
    pub fn each<T>(
        &self,
        keys: &[&str],
        read: impl Fn(&Table) -> Result<T, Mistake>,
    ) -> Result<Vec<Arc<T>>, String> {
        let read = |table: &Table| {
            let outcome = table
                .check(keys, ", and any other setting goes above the file's first table")
                .and_then(|()| read(table));
            outcome.map(Arc::new).map_err(|Mistake { key, cause }| {
                format!(
                    "{}`{key}` of [[{}]] number {}: {cause}",
                    at(table.line_of(&key)),
                    self.name,
                    table.number
                )
            })
        };
        self.tables.iter().map(read).collect()
    }

    /// Each table is of one `kind` of thing, and must have a name of its own.
    pub fn check_names(&self, keys: &[&str], kind: &str) -> Result<(), String> {
        let check = |table: &Table| {
            let name = table.name()?;
            match self.tables[..table.number - 1]
                .iter()
                .any(|other| other.name().is_ok_and(|other| other == name))
            {
                true => Err(Mistake::new("name", format!("another {kind} is named {name:?}"))),
                false => Ok(()),
            }
        };
        self.each(keys, check).map(drop)
    }
}

fn fields_of(table: &DeTable, line: &dyn Fn(usize) -> Option<usize>) -> BTreeMap<String, Field> {
    let field = |offset: usize, value: &DeValue| Field {
        line: line(offset),
        offset,
        text: value.as_str().map(str::to_owned),
        table: value.as_table().map(|table| Table {
            number: 1,
            line: line(offset),
            fields: fields_of(table, line),
        }),
    };
    table
        .iter()
        .map(|(key, value)| (key.get_ref().to_string(), field(key.span().start, value.get_ref())))
        .collect()
}

impl Table {
    pub fn text(&self, key: &str) -> Option<&str> {
        self.fields.get(key)?.text.as_deref()
    }

    /// For a key that must be there.
    pub fn read<T>(&self, key: &str, read: impl FnOnce(&str) -> Result<T, String>) -> Result<T, Mistake> {
        read(self.text(key).ok_or_else(|| Mistake::missing(key))?.trim())
            .map_err(|cause| Mistake::new(key, cause))
    }

    /// It is a label in the metrics, and a segment of a route.
    pub fn name(&self) -> Result<Arc<str>, Mistake> {
        self.read("name", |text| {
            let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
            match is_plain && (1..=64).contains(&text.len()) {
                true => Ok(text.into()),
                false => Err(Spelling(text).is_not("up to 64 letters, digits, `-`, `_` and `.`")),
            }
        })
    }

    /// The tables under a key, in the order in which they were written. Each has only strings, under these `keys`.
    pub fn within(&self, outer: &str, keys: &[&str]) -> Result<Vec<(&str, &Self)>, Mistake> {
        let tables = self.fields.get(outer).and_then(|field| field.table.as_ref());
        let mut fields: Vec<_> = tables.iter().flat_map(|tables| &tables.fields).collect();
        fields.sort_by_key(|(_, field)| field.offset);
        let mut found = Vec::new();
        for (name, field) in fields {
            let key = format!("{outer}.{name}");
            let misshapen =
                || Mistake::new(&key, format!("it must be a table, such as {{ {} = \"…\" }}", keys[0]));
            let table = field.table.as_ref().ok_or_else(misshapen)?;
            table.check(keys, "").map_err(|mistake| mistake.within(&key))?;
            found.push((&**name, table));
        }
        Ok(found)
    }

    /// A key may lead into inner tables, with dots.
    fn line_of(&self, key: &str) -> Option<usize> {
        let (first, rest) =
            key.split_once('.').filter(|_| !self.fields.contains_key(key)).unwrap_or((key, ""));
        let of_field = |field: &Field| field.table.as_ref().map_or(field.line, |table| table.line_of(rest));
        self.fields.get(first).map_or(self.line, of_field)
    }

    fn check(&self, keys: &[&str], advice: &str) -> Result<(), Mistake> {
        for (key, field) in &self.fields {
            let cause = match keys.iter().find(|known| known.trim_end_matches(".*") == key) {
                None => format!("there is no such key; there are {}{advice}", keys.join(", ")),
                Some(known) if known != key && field.table.is_none() => {
                    format!("write `{key}.Name = {{ … }}` for each")
                }
                Some(known) if known == key && field.text.is_none() => {
                    "it must be a string, in quotes".into()
                }
                Some(_) => continue,
            };
            return Err(Mistake::new(key, cause));
        }
        Ok(())
    }
}

fn at(line: Option<usize>) -> String {
    line.map_or_else(String::new, |line| format!("line {line}: "))
}
