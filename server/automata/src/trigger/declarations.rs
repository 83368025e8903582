//! Reading what comes before a trigger's regular expression.

use super::source::{Case, Declarations, Input, Output};
use super::types::Type;
use crate::syntax::{Name, Result, Tokens};

impl Declarations {
    pub fn parse(tokens: &mut Tokens) -> Result<Self> {
        let mut declarations = Self::default();
        loop {
            let declare = if tokens.eat("in") {
                Self::input
            } else if tokens.eat("out") {
                Self::output
            } else if tokens.is("type") && tokens.is_at(2, "=") {
                tokens.skip();
                Self::definition
            } else if tokens.is("function") && !tokens.is_at(1, "(") {
                return Err(tokens.place().remark("there are no external functions here"));
            } else {
                return Ok(declarations);
            };
            declare(&mut declarations, tokens)?;
            while tokens.eat(",") {
                declare(&mut declarations, tokens)?;
            }
            tokens.eat(";");
        }
    }

    fn definition(&mut self, tokens: &mut Tokens) -> Result<()> {
        let name = tokens.name("the type's name")?;
        if Type::named(&name, &self.types).is_ok() {
            return Err(name.place.remark(format!("there is a type {name} already")));
        }
        tokens.expect("=")?;
        let defined = self.type_of(tokens)?;
        self.types.insert(name.text, defined);
        Ok(())
    }

    fn input(&mut self, tokens: &mut Tokens) -> Result<()> {
        let value = self.type_of(tokens)?;
        let name = new_name(tokens, self.inputs.iter().map(|input| &input.name))?;
        let mut group = Vec::new();
        let mut classes = None;
        loop {
            if group.is_empty() && tokens.eat("group") {
                tokens.expect("(")?;
                group = tokens.list(")", Tokens::expression)?;
            } else if classes.is_none() && tokens.eat("case") {
                tokens.expect("{")?;
                classes = Some(case(tokens)?);
                tokens.expect("}")?;
            } else {
                let case = classes.unwrap_or_else(|| Case::Class(name.clone()));
                self.inputs.push(Input { name, value, group, case });
                return Ok(());
            }
        }
    }

    fn output(&mut self, tokens: &mut Tokens) -> Result<()> {
        let value = self.type_of(tokens)?;
        let name = new_name(tokens, self.outputs.iter().map(|output| &output.name))?;
        self.outputs.push(Output { name, value });
        Ok(())
    }

    fn type_of(&self, tokens: &mut Tokens) -> Result<Type> {
        let place = tokens.place();
        let depth = tokens.descend()?;
        let element = if tokens.eat("{") {
            let mut fields = Vec::new();
            while !tokens.eat("}") {
                if tokens.is_at(1, ":") {
                    return Err(tokens
                        .place()
                        .remark("a field's type comes first, as in `{string id; long count;}`"));
                }
                let field = self.type_of(tokens)?;
                fields.push((tokens.name("the field's name")?, field));
                if !tokens.is("}") {
                    tokens.expect(";")?;
                }
            }
            Type::structure(fields, place)?
        } else {
            Type::named(&tokens.name("a type")?, &self.types)?
        };
        tokens.ascend(depth);
        element.in_arrays(tokens.empty_brackets(), place)
    }
}

fn new_name<'a>(tokens: &mut Tokens, mut taken: impl Iterator<Item = &'a Name>) -> Result<Name> {
    let name = tokens.name("the event's name")?;
    match taken.any(|other| other.text == name.text) {
        true => Err(name.place.remark(format!("{name} is declared twice"))),
        false => Ok(name),
    }
}

fn case(tokens: &mut Tokens) -> Result<Case> {
    if tokens.is_at(1, ":") || tokens.is_at(1, "}") {
        return Ok(Case::Class(tokens.name("an event's name")?));
    }
    let depth = tokens.descend()?;
    let condition = tokens.condition()?;
    tokens.expect("?")?;
    let then = case(tokens)?;
    tokens.expect(":")?;
    let otherwise = case(tokens)?;
    tokens.ascend(depth);
    Ok(Case::Test(condition, then.into(), otherwise.into()))
}
