//! Settings that are arrays of tables, such as `[[rules]]`. A mistake in one is reported with its line.

use std::collections::BTreeMap;
use std::sync::Arc;

use engine::access::Mistake;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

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
    /// If it is a string.
    text: Option<String>,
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
            let fields = table.get_ref().as_table().ok_or_else(misshapen)?.iter().map(|(key, value)| {
                let text = value.get_ref().as_str().map(str::to_owned);
                (key.get_ref().to_string(), Field { line: line(key.span().start), text })
            });
            tables.push(Table {
                number: tables.len() + 1,
                line: line(table.span().start),
                fields: fields.collect(),
            });
        }
        Ok(Self { name: name.to_owned(), tables })
    }

    /// Has `read` make something of each table, all of whose fields must be strings under these `keys`.
    pub fn each<T>(
        &self,
        keys: &[&str],
        read: impl Fn(&Table) -> Result<T, Mistake>,
    ) -> Result<Vec<Arc<T>>, String> {
        let read = |table: &Table| {
            let outcome = table.check(keys).and_then(|()| read(table));
            outcome.map(Arc::new).map_err(|Mistake { key, cause }| {
                let line = table.fields.get(&key).map_or(table.line, |field| field.line);
                format!("{}`{key}` of [[{}]] number {}: {cause}", at(line), self.name, table.number)
            })
        };
        self.tables.iter().map(read).collect()
    }
}

impl Table {
    pub fn text(&self, key: &str) -> Option<&str> {
        self.fields.get(key)?.text.as_deref()
    }

    fn check(&self, keys: &[&str]) -> Result<(), Mistake> {
        for (key, field) in &self.fields {
            if !keys.contains(&&**key) {
                let advice = "any other setting goes above the file's first table";
                return Err(Mistake::new(
                    key,
                    format!("there is no such key; there are {}, and {advice}", keys.join(", ")),
                ));
            }
            if field.text.is_none() {
                return Err(Mistake::new(key, "it must be a string, in quotes"));
            }
        }
        Ok(())
    }
}

fn at(line: Option<usize>) -> String {
    line.map_or_else(String::new, |line| format!("line {line}: "))
}
