//! A deterministic simulation of one document: the server's own state machine and compactor, on a
//! disk in memory, with model replicas at the far end of unreliable sockets that carry real frames.
//!
//! `truth` keeps the document's history on its own, by evaluation alone, and everything that the
//! server stores or a replica holds is compared with it.

mod automaton;
mod replica;
mod server;
mod truth;

use std::collections::{BTreeMap, VecDeque};

use barql::{Program, Value};
use engine::access::Permit;
use engine::archive::{Policy, Tuning};
use engine::period::Period;
use fastrand::Rng;

use self::replica::Replica;
use self::server::Server;
use crate::driver::{DAY, days, permit};
use crate::random::{Random, bound, parse};

/// How often each thing of interest happened, so that a test can tell that it did.
pub type Tally = BTreeMap<&'static str, u64>;

fn count(tally: &mut Tally, what: &'static str) {
    *tally.entry(what).or_default() += 1;
}

/// A socket. Each end finds out in its own time that the other has gone.
struct Socket {
    permit: Permit,
    replica: Option<usize>,
    server_has_gone: bool,
    to_server: VecDeque<String>,
    to_replica: VecDeque<String>,
}

struct World<'a> {
    random: Random<'a>,
    hot: Vec<String>,
    is_plain: bool,
    /// Whether days pass, which ends merging and lets things expire.
    is_long: bool,
    server: Server,
    replicas: Vec<Replica>,
    sockets: Vec<Socket>,
    tally: &'a mut Tally,
}

pub fn simulate(rng: &mut Rng, tally: &mut Tally) {
    let mut random = Random::new(rng).sometimes_extended();
    let periods = [Period::ZERO, days(3), days(30), days(30), Period::Forever];
    let policy = Policy {
        retention: random.pick(&periods),
        horizon: random.pick(&periods),
        resolve: random.one_in(2),
        tuning: Tuning {
            block_bytes: random.pick(&[1, 100, 1000]),
            mark_bytes: random.pick(&[1, 300, 100_000]),
            snapshot_work: random.pick(&[1, 1 << 22]),
        },
    };
    let hot = vec![random.path(true), random.path(false), random.path(false)];
    let replicas = (0..random.rng.usize(2..5)).map(|index| {
        let id = format!("replica{index}");
        let permit = if index == 1 { permit(&id, random.masked_role()) } else { Permit::unrestricted() };
        Replica::new(id, permit)
    });
    let replicas = replicas.collect();
    let (is_plain, is_long) = (random.one_in(3), random.one_in(2));
    // It would miss entries that expire.
    let has_an_automaton =
        (policy.retention == Period::Forever || !is_long) && policy.retention != Period::ZERO;
    let mut world = World {
        random,
        hot,
        is_plain,
        is_long,
        server: Server::new(policy, has_an_automaton),
        replicas,
        sockets: Vec::new(),
        tally,
    };
    // A small document is always sent whole, so most are made large enough for replays to win.
    if !world.random.one_in(4) {
        world.server.post(parse(&format!(r#"ballast := {{text := "{}"}}"#, "x".repeat(1500))));
    }
    for _ in 0..world.random.pick(&[1, 1, 2, 4]) {
        (0..90).for_each(|_| world.step());
        if world.random.one_in(2) {
            world.heal();
        }
    }
    world.heal();
    world.server.let_the_automaton_finish(world.random.rng, &mut world.sockets, world.tally);
    world.server.start_job(false, &world.replicas, &mut world.sockets, world.tally);
    world.server.finish_job(&mut world.sockets, world.tally);
    world.server.check_end(world.tally);
}

impl World<'_> {
    fn step(&mut self) {
        if self.random.one_in(4) {
            self.server.move_the_automaton(self.random.rng, &mut self.sockets, self.tally);
        }
        let replica = self.random.rng.usize(..self.replicas.len());
        match self.random.rng.u32(..1000) {
            0..230 => {
                let update = self.update(&self.replicas[replica].visible());
                self.replicas[replica].write(update);
            }
            230..260 => {
                let update = self.update(&self.server.truth.state(self.server.truth.head()).clone());
                self.server.post(update);
            }
            260..430 => self.speak(replica),
            430..600 => {
                let socket = self.sockets.len().saturating_sub(self.random.rng.usize(1..7));
                self.hear(socket);
            }
            600..740 => self.server.round(&mut self.sockets, self.tally),
            740..870 => {
                let frames = self.random.rng.usize(1..4);
                self.listen(replica, frames);
            }
            870..900 => {
                self.server.start_job(self.random.one_in(3), &self.replicas, &mut self.sockets, self.tally)
            }
            900..935 => self.server.finish_job(&mut self.sockets, self.tally),
            _ => self.mishap(replica),
        }
    }

    /// Most updates make sense to their authors, and in a plain run most write to the hot paths.
    fn update(&mut self, seen: &Value) -> Program {
        loop {
            let update = match self.is_plain && !self.random.one_in(4) {
                true => parse(&format!("{} += 1", self.random.pick(&["n", "m", &self.hot[0]]))),
                false => self.random.update_near(&self.hot, seen),
            };
            if bound(&update).apply(seen).is_ok() || self.random.one_in(5) {
                return update;
            }
        }
    }

    fn mishap(&mut self, replica: usize) {
        let socket = self.sockets.iter_mut().find(|socket| socket.replica == Some(replica));
        match (self.random.rng.u32(..65), socket) {
            (0..20, Some(socket)) => {
                let kind = if self.replicas[replica].is_open { "cut" } else { "cut in mid catch-up" };
                count(self.tally, kind);
                socket.to_server.truncate(self.random.rng.usize(..=socket.to_server.len()));
                socket.replica = None;
                self.replicas[replica].is_open = false;
                self.replicas[replica].naps = self.random.pick(&[0, 0, 3, 10]);
            }
            (20..26, Some(socket)) => {
                socket.to_server.extend(self.replicas[replica].last_updates_frame.clone())
            }
            (26..29, Some(socket)) if self.replicas[replica].is_open => drop(socket.to_server.pop_front()),
            (29..38, _) => {
                self.server.crash(self.random.one_in(2), &mut self.sockets);
                count(self.tally, "crash");
            }
            (38..42, _) => self.server.unload(&mut self.sockets, self.tally),
            (42..47, _) => self.server.back_up(),
            (47..50, _) => self.rewind(false),
            (50, _) if self.random.one_in(2) => self.rewind(true),
            (51..62, _) if self.is_long => {
                self.server.now.0 += self.random.pick(&[1, 5000, DAY / 2, 2 * DAY, 2 * DAY, 40 * DAY])
            }
            // A replica that the server has forgotten, or was never told of, may be anywhere.
            (63.., _) => self.server.probe(self.random.rng.u64(..), self.tally),
            (62, None) if replica == 1 => {
                // Its role is changed while it is away.
                self.replicas[1].permit = permit("replica1", self.random.masked_role());
            }
            (62, _) => self.server.now.0 -= 3000,
            _ => {}
        }
    }

    /// A restore from an older copy, or an erase.
    fn rewind(&mut self, erase: bool) {
        let Some(head) = self.server.rewind(erase, &mut self.sockets) else { return };
        count(self.tally, if erase { "erase" } else { "restore" });
        self.replicas.iter_mut().for_each(|replica| replica.lose_future(head));
    }

    /// The replica dials, or sends what it has to say.
    fn speak(&mut self, index: usize) {
        let replica = &mut self.replicas[index];
        match self.sockets.iter_mut().find(|socket| socket.replica == Some(index)) {
            Some(socket) => socket.to_server.extend(replica.next_frame()),
            None if replica.naps > 0 => replica.naps -= 1,
            None => {
                let to_server = [replica.open_frame()].into();
                self.sockets.push(Socket {
                    permit: replica.permit.clone(),
                    replica: Some(index),
                    server_has_gone: false,
                    to_server,
                    to_replica: VecDeque::new(),
                });
            }
        }
    }

    /// The server reads a socket, perhaps long after its replica has left it.
    fn hear(&mut self, index: usize) {
        let Some(socket) = self.sockets.get_mut(index).filter(|socket| !socket.server_has_gone) else {
            return;
        };
        socket.to_server.drain(..).for_each(|frame| self.server.receive(index, &socket.permit, &frame));
        if socket.replica.is_none() {
            socket.server_has_gone = true;
            self.server.hang_up(index);
        }
    }

    fn listen(&mut self, index: usize, frames: usize) {
        let Some(socket) = self.sockets.iter_mut().find(|socket| socket.replica == Some(index)) else {
            return;
        };
        let replica = &mut self.replicas[index];
        for _ in 0..frames {
            let is_over = match socket.to_replica.pop_front() {
                Some(frame) => !replica.receive(&frame, &self.server, self.tally),
                None => socket.server_has_gone,
            };
            if is_over {
                (socket.replica, replica.is_open) = (None, false);
                return;
            }
        }
    }

    /// With no more mishaps, every replica must settle all its updates and reach the head.
    fn heal(&mut self) {
        for socket in &mut self.sockets {
            socket.replica = None;
        }
        self.replicas.iter_mut().for_each(|replica| (replica.is_open, replica.naps) = (false, 0));
        for _ in 0..3 {
            (0..self.replicas.len()).for_each(|replica| self.speak(replica));
            (0..self.sockets.len()).for_each(|socket| self.hear(socket));
            self.server.round(&mut self.sockets, self.tally);
            (0..self.replicas.len()).for_each(|replica| self.listen(replica, 10));
        }
        self.replicas.iter().for_each(|replica| replica.check_end(&self.server.truth));
    }
}
