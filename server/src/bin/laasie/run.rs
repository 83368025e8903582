//! `laasie run`

use std::collections::HashSet;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use automata::{Event, Language, Machine, Program, Remark, Time};

use crate::events::{Events, Line};
use crate::report::{Failure, pointing_at};

const MOST_WARNINGS: usize = 10;

#[derive(clap::Args)]
pub struct Arguments {
    /// A trigger in EventScript (.es), or a monitor in Daut (.daut)
    program: PathBuf,
    /// Lines such as {"time": 0, "name": "Held", "value": "4A"}, or for a monitor such as grant,1,2; - is standard input
    #[arg(default_value = "-")]
    events: PathBuf,
}

struct Printer {
    out: BufWriter<io::StdoutLock<'static>>,
    violations: u64,
    is_a_monitor: bool,
}

pub fn run(Arguments { program, events }: Arguments) -> Result<(), Failure> {
    let program = load(&program)?;
    let is_a_monitor = program.language() == Language::Daut;
    let mut printer = Printer { out: BufWriter::new(io::stdout().lock()), violations: 0, is_a_monitor };
    let outcome = feed(&program, Events::open(&events, is_a_monitor)?, &mut printer);
    match outcome.and(printer.out.flush().map_err(Failure::from)) {
        Err(failure) if !failure.is_a_closed_pipe() => Err(failure),
        _ if printer.violations == 1 => Err(Failure::new("violation", "there is 1 violation")),
        _ if printer.violations > 1 => {
            Err(Failure::new("violation", format!("there are {} violations", printer.violations)))
        }
        _ => Ok(()),
    }
}

fn load(file: &Path) -> Result<Program, Failure> {
    let name = file.display();
    let (language, source) =
        laasie::read_program(file).map_err(|cause| Failure::new("input", format!("{name}: {cause}")))?;
    let shown = |remark: &Remark| {
        format!("{name}: {remark}{}", pointing_at(&source, remark.place.line, remark.place.column))
    };
    let program = Program::load(language, &source).map_err(|error| Failure::new("syntax", shown(&error)))?;
    for warning in program.warnings() {
        eprintln!("warning: {}", shown(warning));
    }
    Ok(program)
}

fn feed(program: &Program, mut events: Events, printer: &mut Printer) -> Result<(), Failure> {
    let mut running: Option<Machine> = None;
    let mut out = Vec::new();
    let mut misfits = HashSet::new();
    while let Some(Line { number, time, event }) = events.next(|| printer.out.flush())? {
        let machine = running.get_or_insert_with(|| Machine::start(program, time.unwrap_or(0), &mut out));
        let time: Time = time.unwrap_or(machine.clock());
        if time < machine.clock() {
            return Err(
                events.mistake(number, &format!("the time goes back, from {} to {time}", machine.clock()))
            );
        }
        while machine.fire(time, &mut out) {
            printer.print(&mut out, number)?;
        }
        if let Some((name, value)) = event {
            let event = Event { time, name, value };
            if let Some(cause) = program.misfit(&event)
                && misfits.len() < MOST_WARNINGS
                && misfits.insert(cause.clone())
            {
                eprintln!("warning: {}: {cause}, so such events are ignored", events.place(number));
            }
            machine.take(&event, &mut out);
        }
        machine.advance(time, &mut out);
        printer.print(&mut out, number)?;
    }
    // With no lines a trigger's clock never starts, but a monitor may begin in a hot state.
    let machine = running.or_else(|| printer.is_a_monitor.then(|| Machine::start(program, 0, &mut out)));
    Ok(printer.print(&mut machine.map_or_else(Vec::new, |machine| machine.unfinished()), 0)?)
}

impl Printer {
    /// A violation also says which `line` of the events caused it, unless that is 0.
    fn print(&mut self, events: &mut Vec<Event>, line: u64) -> io::Result<()> {
        for mut event in events.drain(..) {
            if self.is_a_monitor {
                self.violations += 1;
                event.value["line"] = Some(line).filter(|line| *line > 0).into();
            }
            serde_json::to_writer(&mut self.out, &event)?;
            self.out.write_all(b"\n")?;
        }
        Ok(())
    }
}
